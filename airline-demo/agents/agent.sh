#!/usr/bin/env bash
# A travel agent in curl and jq: browses the flights, switches to strong mode and buys seats.
#
#   agent.sh URL FLIGHT SEATS
#
# Exits with 0 if it bought them, 1 if too few are free, and 2 on an error. Sends $FLECC_TOKEN if set.
set -Eeuo pipefail
trap 'exit 2' ERR

if [[ $# -ne 3 || ! $2 =~ ^-?[0-9]+$ || ! $3 =~ ^[1-9][0-9]{0,8}$ ]]; then
    echo "usage: agent.sh URL FLIGHT SEATS" >&2
    exit 2
fi
url=${1%/} flight=$2 wanted=$3

# call METHOD PATH BODY [CURL OPTION]...: prints the answer, or the problem to standard error.
call() {
    local answer
    # The token comes from a pipe, since other users can read a command's arguments.
    answer=$(curl --silent --show-error --fail-with-body --request "$1" "$url/v1/$2" --data-binary @- "${@:4}" \
        --header @<(echo "${FLECC_TOKEN:+Authorization: Bearer $FLECC_TOKEN}") <<<"$3") || {
        echo "$answer" >&2
        return 2
    }
    echo "$answer"
}

view=$(call POST components/airline/views '{"name": "curl-agent", "mode": "weak", "properties": {"flights": "all"}}' | jq -r .id)
# Closing the view also abandons its section.
trap 'call DELETE "views/$view" "" >/dev/null 2>&1 || true' EXIT

# Browse. A weak view delays nobody, and may be out of date.
flights='{}' page='{"more": true}'
while [[ $(jq .more <<<"$page") == true ]]; do
    page=$(call POST "views/$view/pull" "$(jq '{cursor}' <<<"$page")")
    flights=$(jq --slurp '.[1] as $page | reduce $page.items[] as $item (if $page.reset then {} else .[0] end;
        if $item.deleted then del(.["\($item.key)"]) else .["\($item.key)"] = $item.value end)' <<<"$flights $page")
done
jq -r 'to_entries[] | "flight \(.key): \(.value.seats - .value.sold) free"' <<<"$flights"

# Switch, and buy. Until the section ends, nobody else can read or change this flight in strong mode.
call PATCH "views/$view" '{"mode": "strong"}' >/dev/null
section=$(call POST "views/$view/sections" "{\"access\": \"write\", \"scope\": {\"flights\": {\"values\": [$flight]}}}")
free=$(jq '.items[].value | .seats - .sold' <<<"$section")
if [[ ! $free =~ ^-?[0-9]+$ ]]; then
    echo "there is no flight $flight" >&2
    exit 2
elif ((free < wanted)); then
    echo "refused: flight $flight has $free free"
    exit 1
fi
id=$(jq -r .id <<<"$section")
changes=$(jq --argjson wanted "$wanted" '{changes: [.items[] | .value.sold += $wanted]}' <<<"$section")
# With a key, repeating the commit after a lost answer cannot sell the seats twice.
call POST "sections/$id/commit" "$changes" --header "Idempotency-Key: $id" --retry 3 --retry-connrefused >/dev/null
echo "bought $wanted on flight $flight"
