"""What a core of the bed would show, at the times at which the case's tables have profiles."""
