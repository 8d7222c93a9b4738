# shellcheck shell=bash
# Bash completion for modbus-ipe. Commands, options and names come from the program itself, and
# nothing here opens a port.

# Offers those of the lines on stdin that start with the present word. They are never expanded.
_modbus_ipe_offer() {
    local word
    while IFS= read -r word; do
        [[ $word == "$current"* ]] && COMPREPLY+=("$word")
    done
    return 0
}

_modbus_ipe_words() {
    _modbus_ipe_offer < <(printf '%s\n' "$@")
}

_modbus_ipe_files() {
    compopt -o filenames 2>/dev/null
    mapfile -t COMPREPLY < <(compgen -f -- "$current")
}

_modbus_ipe_ask() {
    "${COMP_WORDS[0]/#\~\//$HOME/}" "$@" 2>/dev/null
}

# DEVICE/MODULE/POINT, a part at a time. $1 is r or w, and $2 follows a whole name.
_modbus_ipe_points() {
    local i file='' slashes=${current//[^\/]/}
    for ((i = 2; i < COMP_CWORD; i++)); do
        if [[ ${COMP_WORDS[i]} == -c || ${COMP_WORDS[i]} == --config ]]; then
            file=${COMP_WORDS[i + 1]}
            [[ $file == = ]] && file=${COMP_WORDS[i + 2]}
        fi
    done
    _modbus_ipe_offer < <(_modbus_ipe_ask check --points -c "${file/#\~\//$HOME/}" |
        awk -v access="$1" -v end="$2" -v depth="${#slashes}" 'index($2, access) {
            split($1, part, "/")
            name = depth == 0 ? part[1] "/" : depth == 1 ? part[1] "/" part[2] "/" : $1 end
            if (!seen[name]++) print name
        }')
    [[ ${COMPREPLY[0]-} == *[/=] ]] && compopt -o nospace 2>/dev/null
    return 0
}

# The value of the option $1. Fails if that takes none.
_modbus_ipe_value() {
    case $1 in
    -c | --config) _modbus_ipe_files ;;
    -p | --port) current=${current:-/dev/tty} _modbus_ipe_files ;;
    -b | --baud) _modbus_ipe_words 1200 2400 4800 9600 19200 38400 57600 115200 "${automatic[@]}" ;;
    --format) _modbus_ipe_words 8N1 8E1 8O1 8N2 8E2 8O2 7E1 7O1 7N2 "${automatic[@]}" ;;
    --framing) _modbus_ipe_words rtu ascii ;;
    --table) _modbus_ipe_words "${tables[@]}" ;;
    --strategy) _modbus_ipe_words single contiguous optimal ;;
    --numbering) _modbus_ipe_words zero one reference ;;
    --radix) _modbus_ipe_words hex decimal ;;
    --scale) _modbus_ipe_words multiplier divisor exponent decimals ;;
    --decimal) _modbus_ipe_words point comma ;;
    --type) _modbus_ipe_words bool {,u}int{16,32,64} float{32,64} string ;;
    --order) _modbus_ipe_words ABCD CDAB BADC DCBA ;;
    --access) _modbus_ipe_words r rw ;;
    --limits) _modbus_ipe_words raw scaled ;;
    --pairs) _modbus_ipe_words join apart ;;
    --strings) _modbus_ipe_words registers characters ;;
    -*) _modbus_ipe_ask "$command" --help | grep -qE -- "^ +($1, --[a-z-]+|(-., )?$1) [^ ]" ;;
    *) return 1 ;;
    esac
}

_modbus_ipe_operand() {
    case $command in
    read | history) _modbus_ipe_points r '' ;;
    write) _modbus_ipe_points w = ;;
    trace) ((COMP_CWORD == 2)) && _modbus_ipe_words on off show ;;
    probe) _modbus_ipe_words "${tables[@]}" ;;
    import | backup | restore) _modbus_ipe_files ;;
    export)
        _modbus_ipe_offer < <(_modbus_ipe_ask export --help | awk 'NR == 1 { print $4 }' | tr '|' '\n')
        ;;
    profiles)
        _modbus_ipe_offer < <(_modbus_ipe_ask profiles | awk 'NR > 1 { print $1 }')
        ((${#COMPREPLY[@]})) || _modbus_ipe_files
        ;;
    esac
}

_modbus_ipe() {
    local current=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]}
    local command=${COMP_WORDS[1]-} automatic=()
    local tables=(coil discreteInput holdingRegister inputRegister)
    COMPREPLY=()
    [[ $command == scan ]] && automatic=(auto)

    # Bash makes three words of --option=value and of point=value.
    if [[ $current == = ]]; then
        current='' _modbus_ipe_value "$previous"
    elif [[ $previous == = ]]; then
        _modbus_ipe_value "${COMP_WORDS[COMP_CWORD - 2]}"
    elif ((COMP_CWORD == 1)) && [[ $current == -* ]]; then
        _modbus_ipe_words --help --version
    elif ((COMP_CWORD == 1)) || [[ $command == help ]]; then
        _modbus_ipe_offer < <(_modbus_ipe_ask --help | awk '/^  [a-z]/ { print $1 }')
    elif _modbus_ipe_value "$previous"; then
        :
    elif [[ $current == -* ]]; then
        _modbus_ipe_offer < <(_modbus_ipe_ask "$command" --help |
            sed -nE 's/^  (-.,|   ) (--[a-z-]+).*/\2/p')
    else
        _modbus_ipe_operand
    fi
    return 0
}

complete -F _modbus_ipe modbus-ipe
