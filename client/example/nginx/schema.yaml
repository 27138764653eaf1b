# The settings of a web server. Each child of /web is a virtual host, and inherits them.
# The patterns keep a value from ending its directive and starting another.
scope: /web
properties:
  listen:
    type: string
    pattern: '([0-9.]+:)?[0-9]+'
    default: '80'
  domains:
    type: list
    pattern: '[A-Za-z0-9*.-]+'
    inherit: false
    description: The names that the host answers to
  greeting:
    type: string
    pattern: '[\w .,!?-]*'
    default: Hello
  max_body:
    type: string
    pattern: '\w+'
    default: 1m
    description: The largest request, in nginx's units
  run_dir:
    type: string
    pattern: '[\w/.-]+'
    default: /run
    description: Where nginx keeps its process id and temporary files
