"""The checks that decide whether an estimate is `ok`. They all work under tracing."""
