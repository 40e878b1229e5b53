"""Service times and routing from anonymous arrivals and departures."""
