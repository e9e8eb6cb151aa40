"""The files that the commands write: tables, plots, exports and fields for ParaView."""
