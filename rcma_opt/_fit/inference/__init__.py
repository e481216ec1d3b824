"""What follows from a fit's solution: its errors, intervals, report and plot."""
