"""Models of the short rate. `model.RateModel` says what an engine needs of one."""
