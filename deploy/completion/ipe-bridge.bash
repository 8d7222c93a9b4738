# shellcheck shell=bash
# Bash completion for ipe-bridge. Commands, options and thumbprints come from the program itself.

# Offers those of the lines on stdin that start with the present word. They are never expanded.
_ipe_bridge_offer() {
    local word
    while IFS= read -r word; do
        [[ $word == "$current"* ]] && COMPREPLY+=("$word")
    done
    return 0
}

_ipe_bridge_ask() {
    "${COMP_WORDS[0]/#\~\//$HOME/}" "$@" 2>/dev/null
}

# $1 is trusted or rejected.
_ipe_bridge_thumbprints() {
    local i file=''
    for ((i = 2; i < COMP_CWORD; i++)); do
        [[ ${COMP_WORDS[i]} == -c || ${COMP_WORDS[i]} == --config ]] && file=${COMP_WORDS[i + 1]}
    done
    _ipe_bridge_offer < <(_ipe_bridge_ask certificates -c "${file/#\~\//$HOME/}" |
        awk -v state="$1" '$1 == state { print $2 }')
}

# Where it offers nothing, bash offers files.
_ipe_bridge() {
    local current=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]}
    local command=${COMP_WORDS[1]-}
    COMPREPLY=()

    if ((COMP_CWORD == 1)) && [[ $current == -* ]]; then
        _ipe_bridge_offer <<<$'--help\n--version'
    elif ((COMP_CWORD == 1)) || [[ $command == help ]]; then
        _ipe_bridge_offer < <(_ipe_bridge_ask --help | awk '/^  [a-z]/ { print $1 }')
    elif [[ $previous == -c || $previous == --config ]]; then
        :
    elif [[ $current == -* ]]; then
        _ipe_bridge_offer < <(_ipe_bridge_ask "$command" --help |
            sed -nE 's/^  (-.,|   ) (--[a-z-]+).*/\2/p')
    elif [[ $command == export ]]; then
        _ipe_bridge_offer <<<nodeset
    elif [[ $command == trust ]]; then
        _ipe_bridge_thumbprints rejected
    elif [[ $command == distrust ]]; then
        _ipe_bridge_thumbprints trusted
    fi
    return 0
}

complete -o default -F _ipe_bridge ipe-bridge
