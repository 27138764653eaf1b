# The configuration of metabased; see metabased.yaml(5). Each setting is shown with its default.
# After a change: metabased --check && systemctl reload metabased

# The folder with MetaBase.xml, its history and its backups. A change needs a restart, and under
# systemd also ReadWritePaths= for the new folder (systemctl edit metabased).
#dir: /var/lib/metabase

# Where clients connect. Under systemd, metabased.socket decides this instead.
#socket: /run/metabase/metabase.sock

# How long after a change MetaBase.xml is written. The change itself is durable at once.
#save_delay_seconds: 60

# When a request exceeds a limit, the error names it. The manual page lists all the limits.
#limits:
#  file_bytes: 256 MiB
#  value_bytes: 1 MiB
#  clients: 2048

# Root and the daemon's own user may do everything. Anyone else needs a rule, which covers the key
# at its path and all keys below it. By default there are no rules; these are examples.
#access:
#  - {path: /LM/W3SVC, groups: [www-data], allow: [read]}
#  - {path: /LM/W3SVC/2, users: [backup], allow: [read, write, secrets]}

# Shares that this host joins by itself. By default there are none; this is an example.
#shares:
#  - {name: shop, path: /apps/shop, key_file: /etc/metabase/shop.key, read_only: true}

# The user that mbshare runs as, by name or id. The default is metabase-share; this is an example.
#share_user: 990
