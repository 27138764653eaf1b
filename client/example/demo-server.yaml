# The settings of demo-server.py.
greeting: Hello
workers: 4
fail_after: 0.0
