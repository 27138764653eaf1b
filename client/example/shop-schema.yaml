# The settings of shop.c. Define them with: mbctl schema apply shop-schema.yaml
scope: /apps/shop
properties:
  port: {type: int, min: 1, max: 65535, description: The port to listen on}
  debug: {type: bool, default: false}
  max_upload: {type: size, max: 1GiB, default: 1MiB}
  db.host: {type: string, pattern: "[a-z0-9.-]+"}
  db.timeout: {type: duration, min: 100ms, max: 5m, default: 10s}
  db.password: {type: string, secure: true}
