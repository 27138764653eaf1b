port: 8080
debug: false
max_upload: 10MiB
db:
  host: localhost
  timeout: 30s
