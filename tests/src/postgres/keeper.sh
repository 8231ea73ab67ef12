#!/bin/sh
# Keeps one PostgreSQL in a temporary folder, with its programs in $1. It prints the folder, then
# answers each order on its input with "done" or "failed". The input ends when the test does, however
# that ends, and then the server and the folder go.
programs=$1
server=
trap : HUP INT PIPE TERM
folder=$(mktemp -d "${TMPDIR:-/tmp}/flecc-postgres.XXXXXX") && cd "$folder" || exit
exec 2>>log

start() {
    "$programs/postgres" -D data &
    server=$!
    until grep -qs '^ready' data/postmaster.pid; do
        kill -0 "$server" || { server= && return 1; }
        sleep 0.02
    done
}

end() {
    [ -n "$server" ] || return 0
    # Each backend has a process group of its own. A stopped server starts no more of them.
    kill -STOP "$server"
    backends=$(pgrep -P "$server")
    # shellcheck disable=SC2086 # One word for each.
    kill -KILL $backends "$server"
    wait "$server"
    while [ -n "$backends" ] && ps -o stat= -p "$(echo "$backends" | paste -sd, -)" | grep -qv Z; do
        sleep 0.02
    done
    # The seventh line names the one segment of shared memory that outlives its processes.
    ipcrm -m "$(awk 'NR == 7 { print $2 }' data/postmaster.pid)"
    rm -f data/postmaster.pid
    server=
}

obey() {
    case $1 in
    create) "$programs/initdb" -D data --username postgres --auth trust --encoding UTF8 --no-locale --no-sync ;;
    copy) "$programs/pg_basebackup" -D data --dbname "$2" --write-recovery-conf --checkpoint fast --no-sync ;;
    start) start ;;
    end) end ;;
    esac
}

echo "$folder"
while read -r order argument; do
    if obey "$order" "$argument" </dev/null >&2; then echo 'done'; else echo failed; fi
done
end
rm -rf "$folder"
