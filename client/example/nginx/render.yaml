# For /etc/metabase/render/nginx.yaml, which metabase-render@nginx reads.
path: /web
out: /etc/nginx/nginx.conf
with: j2 -f json /etc/metabase/render/nginx.conf.j2
check: nginx -t -q -c {}
reload: systemctl try-reload-or-restart nginx
guard: true
