# The configuration of mbshare; see mbshare(8). Its service starts only once this file is at
# /etc/metabase/mbshare.yaml. After a change: systemctl restart mbshare

# etcd's members. This is the one setting without a default.
#etcd:
#  - https://etcd1.example:2379
#  - https://etcd2.example:2379
#  - https://etcd3.example:2379

# The authority that signed etcd's certificate, if the system does not trust it already.
#ca: /etc/metabase/etcd-ca.pem

# Log in with a certificate, whose common name is the etcd user...
#cert: /etc/metabase/etcd.pem
#key: /etc/metabase/etcd.key

# ...or with a password. The user metabase-share must be able to read these files, unless the
# service gets them with LoadCredential=.
#user: metabase
#password_file: /etc/metabase/etcd.password

# This host's name in the shares. No two hosts may have the same. The default is the machine's.
#host: web1

# The rest is shown with its defaults.
#socket: /run/metabase/metabase.sock
#prefix: /metabase
#check_seconds: 10
#expire_seconds: 300
#snapshot_entries: 1000
#timeout_ms: 5000
