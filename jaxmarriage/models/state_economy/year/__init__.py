"""One cohort's year: marriage, work and saving, the values behind them and the flows after."""
