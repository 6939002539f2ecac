"""What a checkpoint records of its case, so that it can name the key that has changed."""

Identity = dict[str, str]

_MOST_NAMED = 5


def differences(saved: Identity, present: Identity) -> str:
    """Empty if both are the same case."""
    keys = [key for key in saved | present if saved.get(key) != present.get(key)]
    named = [_difference(key, saved.get(key), present.get(key)) for key in keys[:_MOST_NAMED]]
    return "; ".join(named + [f"and {len(keys) - _MOST_NAMED} more keys"] * (len(keys) > _MOST_NAMED))


def _difference(key: str, saved: str | None, present: str | None) -> str:
    if (saved or present or "").startswith("sha256:"):
        return f"{key} has other contents"
    return f"{key} was {saved or 'left out'} and is now {present or 'left out'}"
