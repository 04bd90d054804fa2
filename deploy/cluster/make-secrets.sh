#!/bin/sh
# Makes certificates and passwords in ./secrets. Run it again with a further site to add that one:
# what exists is kept.
#
#   ./make-secrets.sh HUB_HOST [SITE...]
#
# HUB_HOST is the DNS name or IPv4 address by which the sites reach the hub.
set -eu

refuse() { echo "make-secrets.sh: $1" >&2; exit 2; }

[ $# -ge 1 ] || refuse "give the hub's host name, then any sites"
host=$1
shift
case $host in "" | *[!A-Za-z0-9.-]*) refuse "'$host' is not a host name" ;; esac
for site; do
  expr "$site" : '[a-z][a-z0-9]\{0,23\}$' >/dev/null ||
    refuse "a site's name is up to 24 small letters and digits, a letter first, not '$site'"
  case $site in hub | engine) refuse "'$site' is a user of the servers; name the site otherwise" ;; esac
done

umask 077
mkdir -p "$(dirname "$0")/secrets/sites"
cd "$(dirname "$0")/secrets"

# NATS would read a value that starts with a digit as a number.
password() { echo "p$(openssl rand -hex 24)"; }

# certificate NAME [OPTION...] writes NAME.pem and NAME.key, good for ten years.
certificate() {
  name=$1
  shift
  said=$(openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 3650 \
    -subj "/CN=ppgmon $(basename "$name")" -keyout "$name.key" -out "$name.pem" "$@" 2>&1) ||
    refuse "openssl 3 failed: $said"
  chmod 644 "$name.pem"
}

case $host in *[!0-9.]*) kind=DNS ;; *) kind=IP ;; esac
if [ -f engine.env ]; then
  [ "$host" = "$(cat host)" ] || refuse "the certificate in ./secrets is for $(cat host), not $host"
else
  echo "$host" >host
  certificate ca -addext "keyUsage=critical,keyCertSign"
  certificate server -CA ca.pem -CAkey ca.key -addext "basicConstraints=critical,CA:FALSE" \
    -addext "subjectAltName=$kind:$host,DNS:nats1,DNS:nats2,DNS:nats3,IP:127.0.0.1"
  hub=$(password) engine=$(password)
  printf 'HUB_PASSWORD=%s\nENGINE_PASSWORD=%s\n' "$hub" "$engine" >nats.env
  echo "PPGMON_CLUSTER_PASSWORD=$hub" >hub.env
  echo "PPGMON_CLUSTER_PASSWORD=$engine" >engine.env
  : >sites.conf
fi

for site; do
  [ ! -d "sites/$site" ] || continue
  mkdir "sites/$site"
  cp -p ca.pem "sites/$site/"
  certificate "sites/$site/leaf" -addext "subjectAltName=DNS:leaf,DNS:$site.local,IP:127.0.0.1"
  uplink=$(password) gateway=$(password)
  at="tls://$site:$uplink@$host"
  cat >"sites/$site/leaf.env" <<END
SITE='"$site"'
GATEWAY_PASSWORD=$gateway
HUB_URLS='["$at:7422", "$at:7423", "$at:7424"]'
END
  echo "PPGMON_GATEWAY_TOKEN=$gateway" >"sites/$site/gateway.env"
  cat >>sites.conf <<END
site-$site {
  users: [
    {user: "hub-$site", password: \$HUB_PASSWORD, allowed_connection_types: ["STANDARD"]}
    {
      user: "$site", password: "$uplink", allowed_connection_types: ["LEAFNODE"]
      permissions: {publish: ["ppgmon.site.>", "_INBOX.>"]}
    }
  ]
}
END
  echo "Copy secrets/sites/$site to that site as its ./secrets, and name it in hub.toml."
done
