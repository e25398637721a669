"""From a chain of quotes to forwards and a local volatility without arbitrage."""
