"""The SDDP policy of a portfolio: training it, storing it, and asking it what to do."""
