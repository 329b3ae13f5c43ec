"""What lies ahead: forecasts for a fleet, their back-test, and the expected failures in time."""

from imperfect.analysis.forecasts.backtests import Backtest, backtest
from imperfect.analysis.forecasts.expected import expected_failures
from imperfect.analysis.forecasts.forecast import Forecast, forecast

__all__ = ["Backtest", "Forecast", "backtest", "expected_failures", "forecast"]
