"""Everything that touches the outside: formats, transports, pages and Spark."""
