"""LPs whose answers are checked, and the in-process HiGHS behind them."""
