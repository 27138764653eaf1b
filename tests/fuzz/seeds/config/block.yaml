# Café
dir: /srv/café
socket: "run/metabase.sock"
save_delay_seconds: 5
limits:
  file_bytes: 2 MiB
  path_depth: 8
access:
  - path: /LM/W3SVC/2
    users: &team
      - root
      - 1000
    allow: [read, write, secrets]
  - {path: 'lm\w3svc', users: *team, groups: root, allow: read}
