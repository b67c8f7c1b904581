"""The live page: a subscriber that serves browsers, JSON and Prometheus. `docs/web.md` describes it."""

TOKEN_VARIABLE = "CARDIOSTREAM_WEB_TOKEN"
