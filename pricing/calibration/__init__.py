"""From quotes to parameters: implied volatilities, model fits and the risk-neutral density."""
