"""Work that fits many times: rolling forecasts and simulations."""
