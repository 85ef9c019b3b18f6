#!/bin/sh
# Runs schemathesis against the API of a private HSS: no answer may be a 5xx, or outside the OpenAPI document.
# Usage: tests/openapi.sh [BINARY]. By default it takes the debug build. SCHEMATHESIS names an installed program.
set -eu
# shellcheck source=scripts/prepare.sh
. "$(dirname "$0")/../scripts/prepare.sh"
target=$(realpath -m "${CARGO_TARGET_DIR:-target}")
binary=${1:-$target/debug/hss-fe}
version=4.32.5
schemathesis=${SCHEMATHESIS:-$target/schemathesis-$version/bin/schemathesis}
if [ ! -x "$schemathesis" ]; then
    scripts/install-packages openapi
    python3 -m venv "$target/schemathesis-$version"
    "$target/schemathesis-$version/bin/pip" install --quiet "schemathesis==$version"
fi

work=$(mktemp -d)
# A loopback address of its own, so that the usual ports are free.
host=127.88.$(($$ / 256 % 256)).$(($$ % 256))
token=a-token-for-schemathesis
echo $token >"$work/token"
cat >"$work/hss-fe.toml" <<END
diameter.listen = ["tcp://$host:3868"]
ud = { ldap = ["ldap://$host:3890"], subscribe-url = "http://$host:8081/", notify-listen = "$host:8080" }
admin.listen = "$host:9090"
standalone.data-dir = "$work/data"
api = { listen = "$host:8088", token = [{ name = "schemathesis", role = "write", token-file = "$work/token" }] }
END
"$binary" standalone --sample --config "$work/hss-fe.toml" >"$work/log" 2>&1 &
hss=$!
trap 'kill $hss; wait $hss; rm -rf "$work"' EXIT
trap 'exit 1' HUP INT TERM

cd "$work"
no_proxy=$host "$schemathesis" run "http://$host:8088/api/v1/openapi.json" --wait-for-schema 60 \
    --header "Authorization: Bearer $token" --seed 1 --max-examples 15 --phases examples,coverage,fuzzing \
    --checks not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance \
    --suppress-health-check all --warnings off --generation-database none || {
    tail -n 20 log
    exit 1
}
