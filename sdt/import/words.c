#include "sdt/import/words.h"

#include "base/text.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))
#define FIRST_ACCENTED 0xC0

/* U+00C0 to U+017F without their accents. A space stands for what is no letter. */
static const char unaccented[] = "AAAAAAACEEEEIIIIDNOOOOO OUUUUYTsaaaaaaaceeeeiiiidnooooo ouuuuyty"
                                 "AaAaAaCcCcCcCcDdDdEeEeEeEeEeGgGgGgGgHhHhIiIiIiIiIiIiJjKkkLlLlLlL"
                                 "lLlNnNnNnnNnOoOoOoOoRrRrRrSsSsSsSsTtTtTtUuUuUuUuUuUuWwYyYZzZzZzs";

static const char *ligature(unsigned code)
{
    switch (code) {
    case 0xC6:
    case 0xE6:
        return "ae";
    case 0xDF:
        return "ss";
    case 0x152:
    case 0x153:
        return "oe";
    default:
        return NULL;
    }
}

const char *words_next_letter(const char **text, char spelling[2])
{
    const unsigned char *at = (const unsigned char *)*text;
    size_t size = text_utf8_size(*text, strnlen(*text, 4));
    unsigned code = size == 2 ? (at[0] & 0x1FU) << 6 | (at[1] & 0x3FU) : at[0];

    *text += size ? size : 1;
    spelling[1] = '\0';
    if (size != 1 && size != 2)
        return at[0] == 0xE2 ? NULL : "?"; /* E2 leads U+2000 to U+2FFF: punctuation and signs */
    if (code >= 0x300 && code < 0x370)
        return "";
    if (code >= FIRST_ACCENTED + sizeof unaccented - 1)
        return "?";
    if (ligature(code))
        return ligature(code);
    spelling[0] =
        (char)(code >= FIRST_ACCENTED ? (unsigned)unaccented[code - FIRST_ACCENTED] : code);
    return isalnum((unsigned char)spelling[0]) ? spelling : NULL;
}

char *words_fold(const char *text, char key[WORDS_KEY_SIZE])
{
    size_t length = 0;

    while (*text) {
        char spelling[2];
        const char *letters = words_next_letter(&text, spelling);
        for (; letters && *letters && length < WORDS_KEY_SIZE - 1; letters++)
            key[length++] = (char)tolower((unsigned char)*letters);
    }
    key[length] = '\0';
    return key;
}

/* Moves on by `length`, and gives the length of the word that is then next; 0 at the end. */
static size_t next_word(const char **words, size_t length)
{
    *words += length;
    *words += strspn(*words, " ");
    return strcspn(*words, " ");
}

bool words_is(const char *key, const char *words)
{
    size_t length = strlen(key);

    for (const char *at = words; length > 0 && (at = strstr(at, key)); at++) {
        if ((at == words || at[-1] == ' ') && (at[length] == ' ' || at[length] == '\0'))
            return true;
    }
    return false;
}

bool words_has(const char *key, const char *words)
{
    for (size_t length = 0; (length = next_word(&words, length)) > 0;) {
        if (memmem(key, strlen(key), words, length))
            return true;
    }
    return false;
}

void words_remove(char *key, const char *words)
{
    for (size_t length = 0; (length = next_word(&words, length)) > 0;) {
        char *found = memmem(key, strlen(key), words, length);
        if (found)
            memmove(found, found + length, strlen(found + length) + 1);
    }
}

bool words_look_up(const char *key, const char *const *lists, size_t count, int *index)
{
    for (size_t i = 0; i < count; i++) {
        if (words_is(key, lists[i])) {
            *index = (int)i;
            return true;
        }
    }
    return false;
}

bool words_is_blank(const char *cell)
{
    return cell[strspn(cell, "-/")] == '\0' || strcasecmp(cell, "n/a") == 0 ||
           strcasecmp(cell, "na") == 0 || strcasecmp(cell, "none") == 0 ||
           strcasecmp(cell, "null") == 0;
}

bool words_table(const char *cell, int *table)
{
    static const char *const lists[] = {
        [SDT_COIL] = "coil coils coilstatus discreteoutput discreteoutputs digitaloutput do co 0x "
                     "0xxxx",
        [SDT_DISCRETE_INPUT] = "discrete discretes discreteinput discreteinputs inputstatus "
                               "digitalinput di 1x 1xxxx",
        [SDT_HOLDING_REGISTER] = "holding hold holdingregister holdingregisters holdingreg "
                                 "halteregister hr 4x 4xxxx",
        [SDT_INPUT_REGISTER] = "input inputregister inputregisters inputreg eingangsregister ir 3x "
                               "3xxxx",
    };
    char key[WORDS_KEY_SIZE];

    words_remove(words_fold(cell, key), "modbus");
    return words_look_up(key, lists, COUNT(lists), table);
}

int words_heading_table(const char *heading)
{
    static const char *const phrases[] = {
        [SDT_COIL] = "coils",
        [SDT_DISCRETE_INPUT] = "discreteinput",
        [SDT_HOLDING_REGISTER] = "holding",
        [SDT_INPUT_REGISTER] = "inputregister",
    };
    char key[WORDS_KEY_SIZE];
    int table = SDT_IMPORT_UNSET;

    words_fold(heading, key);
    for (size_t i = 0; i < COUNT(phrases); i++) {
        if (!words_has(key, phrases[i]))
            continue;
        if (table != SDT_IMPORT_UNSET)
            return SDT_IMPORT_UNSET;
        table = (int)i;
    }
    /* "Holding and input registers" names two, and "Holding torque" none. */
    bool holding = table == SDT_HOLDING_REGISTER;
    return holding && (!words_has(key, "holdingreg") || words_has(key, "input")) ? SDT_IMPORT_UNSET
                                                                                 : table;
}

/* No function code of a data point reads differently in hex and in decimal. 0 if it is none. */
static int function_code(char *key)
{
    static const char *const spellings[] = {
        "", "1", "2", "3", "4", "5", "6", [15] = "15 f", [16] = "16 10", [23] = "23 17",
    };
    words_remove(key, "fc 0x h");
    for (size_t code = 1; code < COUNT(spellings); code++) {
        if (spellings[code] && words_is(key + strspn(key, "0"), spellings[code]))
            return (int)code;
    }
    return 0;
}

bool words_functions(const char *cell, unsigned *codes)
{
    char text[WORDS_KEY_SIZE];
    char key[WORDS_KEY_SIZE];
    char *rest = NULL;

    *codes = 0;
    if (strlen(cell) >= sizeof text)
        return false;
    memcpy(text, cell, strlen(cell) + 1);
    for (char *part = strtok_r(text, " ,;/&+|", &rest); part;
         part = strtok_r(NULL, " ,;/&+|", &rest)) {
        if (words_is(words_fold(part, key), "fc and or"))
            continue;
        int code = function_code(key);
        if (code == 0)
            return false;
        *codes |= 1U << code;
    }
    return *codes != 0;
}

static const char *const order_words[] = {
    [SDT_ABCD] = "abcd ab abcdefgh big bigendian be highfirst highwordfirst highlow hilo hl msw "
                 "mswfirst msbfirst mswlsw",
    [SDT_CDAB] = "cdab ghefcdab lowfirst lowwordfirst lowhigh lohi lh lsw lswfirst lswmsw wordswap "
                 "wordswapped swapwords",
    [SDT_BADC] = "badc ba badcfehg byteswap byteswapped swapbytes",
    [SDT_DCBA] = "dcba hgfedcba",
};

bool words_order(const char *cell, int *order)
{
    char key[WORDS_KEY_SIZE];

    *order = SDT_IMPORT_UNSET;
    return words_look_up(words_fold(cell, key), order_words, COUNT(order_words), order) ||
           words_is(key, "little littleendian le lsbfirst swap swapped");
}

bool words_access(const char *cell, int *access)
{
    static const char *const lists[] = {
        [SDT_READ_ONLY] = "r ro rd read readonly onlyread lesen nurlesen lecture lectura",
        [SDT_READ_WRITE] = ("rw wr readwrite writeread readandwrite rdwr lesenschreiben "
                            "lectureecriture lecturaescritura"),
        [SDT_WRITE_ONLY] = "w wo write writeonly onlywrite schreiben ecriture escritura",
    };
    char key[WORDS_KEY_SIZE];
    return words_look_up(words_fold(cell, key), lists, COUNT(lists), access);
}

bool words_yes_no(const char *cell, bool *yes)
{
    char key[WORDS_KEY_SIZE];

    *yes = words_is(words_fold(cell, key), "y yes true 1 x ja wahr oui vrai si");
    return *yes || words_is(key, "n no false 0 nein falsch non faux");
}

const char *words_plain_brackets(const char *text, char *out, size_t size)
{
    size_t length = 0;

    if (strlen(text) >= size)
        return text;
    while (*text) {
        bool opens = strncmp(text, "（", strlen("（")) == 0;
        bool closes = strncmp(text, "）", strlen("）")) == 0;
        out[length++] = (char)(opens ? '(' : closes ? ')' : *text);
        text += opens || closes ? strlen("（") : 1;
    }
    out[length] = '\0';
    return out;
}

bool words_sign(const char *cell, bool *is_signed)
{
    char key[WORDS_KEY_SIZE];

    /* Folding drops the minus of -1, which is a factor and not a yes. */
    if (*cell != '-' && words_yes_no(cell, is_signed))
        return true;
    *is_signed = words_is(words_fold(cell, key), "s signed");
    return *is_signed || words_is(key, "u unsigned");
}

/* -1 unless the text starts with a bit's number. */
static int bit_number(const char **text)
{
    char *end;

    *text += strspn(*text, "bitsdBITSD: ");
    if (!isdigit((unsigned char)**text))
        return -1;
    long number = strtol(*text, &end, 10);
    *text = end;
    return number <= 15 ? (int)number : -1;
}

bool words_bits(const char *cell, int *low, int *high)
{
    int first = bit_number(&cell);
    int last = first;

    cell += strspn(cell, " ");
    if (strncmp(cell, "..", 2) == 0 || (*cell && strchr("-~:", *cell))) {
        cell += *cell == '.' ? strspn(cell, ".") : 1;
        last = bit_number(&cell);
    }
    *low = first < last ? first : last;
    *high = first < last ? last : first;
    return *low >= 0 && *cell == '\0';
}

bool words_option(const char *list, const char *key, char *value, size_t size)
{
    size_t length = strlen(key);

    for (const char *at = list; at && *at; at += strspn(at, ", ")) {
        size_t whole = strcspn(at, ",");
        if (length < whole && strncasecmp(at, key, length) == 0 && at[length] == '=') {
            snprintf(value, size, "%.*s", (int)(whole - length - 1), at + length + 1);
            return true;
        }
        at += whole;
    }
    return false;
}
