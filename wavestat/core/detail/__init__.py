"""The blend of many curves at once, as arrays. It believes the noise that it is given."""
