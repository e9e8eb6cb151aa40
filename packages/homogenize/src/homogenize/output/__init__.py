"""What the commands write: tables, plots and files for ParaView."""
