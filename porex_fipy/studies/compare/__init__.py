"""Two results side by side, from the files that either solver writes. docs/comparing.md has the details."""
