"""Tables by date and asset: prices, returns and forecasts, and their calendars."""
