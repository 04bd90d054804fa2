"""Alert rules and the life of an alert. Every time is an argument; nothing here has a clock."""

__all__: list[str] = []
