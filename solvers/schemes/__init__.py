"""The schemes. Each is a generator of steps over counting oracles; see `schemes.base`."""
