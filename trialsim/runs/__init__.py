"""Many trials: records, workers, the run folder, summaries, calibration and forecasts."""
