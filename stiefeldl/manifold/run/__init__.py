"""One run of a solver: its points are measured, watched for a stall, checked, and the best kept."""
