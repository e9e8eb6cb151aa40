"""What a run does to judge each kind of model: its range, its scores and its report."""
