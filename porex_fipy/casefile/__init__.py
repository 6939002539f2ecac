"""Files that users type or save: decoding, parsing and validation with messages that name the key."""
