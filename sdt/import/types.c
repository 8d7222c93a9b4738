/* The many spellings of a data type. */
#include "sdt/import/words.h"

#include "sdt/import/number.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))
#define NONE SDT_IMPORT_UNSET

/* Takes the width out of "16bitunsigned" or "uint32t"; 0 if there is none. */
static int cut_width(char *key)
{
    char *digits = key + strcspn(key, "0123456789");
    char *end;
    long width = strtol(digits, &end, 10);

    if (width != 8 && width != 16 && width != 32 && width != 48 && width != 64)
        return 0;
    if (strcmp(end, "t") == 0)
        end++;
    else if (strncmp(end, "bit", 3) == 0)
        end += end[3] == 's' && strncmp(end + 3, "si", 2) != 0 ? 4 : 3;
    memmove(digits, end, strlen(end) + 1);
    return (int)width;
}

static bool sized_type(char *key, struct words_type *type)
{
    static const char *const families[] = {
        "s i int sint signed integer signedint signedinteger intsigned ints",
        ("u uint unsigned uinteger unsignedint unsignedinteger intunsigned intu word bitfield "
         "bitmap bitmask flags enum enumeration acc"),
        "f fp float real floatingpoint ieee754float floatieee754",
        "bcd",
    };
    /* Of 8, 16, 32, 48 and 64 bits. */
    static const int types[][5] = {
        {SDT_INT8, SDT_INT16, SDT_INT32, SDT_INT48, SDT_INT64},
        {SDT_UINT8, SDT_UINT16, SDT_UINT32, SDT_UINT48, SDT_UINT64},
        {NONE, SDT_FLOAT16, SDT_FLOAT32, NONE, SDT_FLOAT64},
        {NONE, SDT_BCD16, SDT_BCD32, NONE, NONE},
    };
    int width = cut_width(key);
    int family;

    if (!words_look_up(key, families, COUNT(families), &family))
        return false;
    /* SINT alone has 8 bits in IEC 61131. F8 counts bytes. BCD comes in any length and layout. */
    if (width == 0 && (strlen(key) == 1 || words_is(key, "sint fp bcd")))
        return false;
    int found = types[family][width == 0 ? 1 : width / 16];
    if (found == NONE)
        return false;
    type->any_width = width == 0;
    type->type = (enum sdt_type)found;
    return true;
}

static bool named_type(const char *word, struct words_type *type)
{
    static const struct {
        enum sdt_type type;
        const char *words;
    } names[] = {
        {SDT_BOOL, "bool boolean bit 1bit"},
        {SDT_UINT8, "byte ubyte usint uchar unsignedchar"},
        {SDT_INT8, "sbyte signedchar"},
        {SDT_INT16, "short signedshort signedword sword sunssf"},
        {SDT_UINT16, "word ushort unsignedshort unsignedword uword"},
        {SDT_INT32, "dint long signedlong slong sdword"},
        {SDT_UINT32, "dword udint ulong unsignedlong udword"},
        {SDT_INT64, "lint longlong"},
        {SDT_UINT64, "ulint lword qword ulonglong unsignedlonglong"},
        {SDT_FLOAT32, "float real single floatingpoint ieee754 ieee754float floatieee754"},
        {SDT_FLOAT64, "double lreal"},
        {SDT_STRING, "string str ascii text char chars utf8"},
    };
    char key[WORDS_KEY_SIZE];

    for (size_t i = 0; i < COUNT(names); i++) {
        if (words_is(word, names[i].words)) {
            type->type = names[i].type;
            return true;
        }
    }
    snprintf(key, sizeof key, "%s", word);
    return sized_type(key, type);
}

/* "floatbe", "int32sw" or "float CDAB". */
static bool ordered_type(char *key, struct words_type *type)
{
    static const struct {
        const char *ending;
        int order;
    } endings[] = {
        {"abcd", SDT_ABCD}, {"cdab", SDT_CDAB},      {"badc", SDT_BADC},
        {"dcba", SDT_DCBA}, {"be", SDT_ABCD},        {"sw", SDT_CDAB},
        {"le", NONE},       {"bigendian", SDT_ABCD}, {"littleendian", NONE},
    };
    size_t length = strlen(key);

    for (size_t i = 0; i < COUNT(endings); i++) {
        size_t size = strlen(endings[i].ending);
        if (length > size && strcmp(key + length - size, endings[i].ending) == 0) {
            key[length - size] = '\0';
            type->order = endings[i].order;
            type->little = type->order == NONE;
            return named_type(key, type);
        }
    }
    return false;
}

/* A format of Python's struct module that holds one value, as ">f" or ">8s". */
static bool struct_type(const char *cell, struct words_type *type)
{
    static const char codes[] = "hHiIlLqQefds";
    static const enum sdt_type types[] = {
        SDT_INT16, SDT_UINT16, SDT_INT32,   SDT_UINT32,  SDT_INT32,   SDT_UINT32,
        SDT_INT64, SDT_UINT64, SDT_FLOAT16, SDT_FLOAT32, SDT_FLOAT64, SDT_STRING,
    };
    char *code;
    long count = strtol(cell + 1, &code, 10);
    const char *found = *code && !code[1] ? strchr(codes, *code) : NULL;

    if (!found || (*code == 's' ? count < 1 || count > 9999 : count != 1 && code != cell + 1))
        return false;
    type->type = types[found - codes];
    type->count = *code == 's' ? (int)count : 0;
    type->in_bytes = true;
    type->little = *cell == '<' && *code != 's';
    type->order = *cell == '<' ? NONE : SDT_ABCD;
    return true;
}

/* "bits:4-7", "Bit 15" or "bool (bit 1)". */
static bool field_type(const char *cell, struct words_type *type)
{
    const char *bits = strcasestr(cell, "bit");
    char text[WORDS_KEY_SIZE];
    char key[WORDS_KEY_SIZE];
    int low;
    int high;

    if (!bits)
        return false;
    snprintf(text, sizeof text, "%.*s", (int)strcspn(bits, ")]"), bits);
    if (!words_bits(text, &low, &high))
        return false;
    snprintf(text, sizeof text, "%.*s", (int)(bits - cell), cell);
    type->type = low == high ? SDT_BOOL : SDT_UINT16;
    type->low_bit = low;
    type->high_bit = high;
    return !*words_fold(text, key) || named_type(key, type);
}

/* "string[8]", "char(16)" or "ASCII.7". */
static bool counted_text(const char *key, struct words_type *type)
{
    size_t letters = strcspn(key, "0123456789");
    char word[WORDS_KEY_SIZE];

    snprintf(word, sizeof word, "%.*s", (int)letters, key);
    type->type = SDT_STRING;
    type->count = number_count(key + letters);
    type->in_bytes = words_is(word, "char chars");
    return type->count > 0 && words_is(word, "string str ascii text char chars");
}

/* "2byte" and "32 bit", which leave the sign open; and "4bit", a field. */
static bool bare_size(const char *key, struct words_type *type)
{
    char *unit;
    long count = strtol(key, &unit, 10);
    long bits = count < 0 || count > 64 ? 0 : words_is(unit, "byte bytes") ? count * 8 : count;

    if (!words_is(unit, "bit bits byte bytes") || bits == 0)
        return false;
    type->width = bits < 16 && bits != 8 ? (int)bits : 0;
    type->any_sign = bits >= 16;
    type->type = bits == 8 ? SDT_UINT8 : SDT_UINT16;
    if (bits > 16)
        type->type = bits == 32 ? SDT_UINT32 : SDT_UINT64;
    return bits <= 16 || bits == 32 || bits == 64;
}

bool words_type(const char *cell, struct words_type *type)
{
    static const struct words_type blank = {.order = NONE, .low_bit = NONE};
    char key[WORDS_KEY_SIZE];

    *type = blank;
    if (*cell && strchr("<>!", *cell))
        return struct_type(cell, type);
    if (field_type(cell, type))
        return true;
    *type = blank;
    if (counted_text(words_fold(cell, key), type))
        return true;
    *type = blank;
    if (strchr(cell, '[')) /* INT[16] is an array */
        return false;
    return named_type(key, type) || bare_size(key, type) || ordered_type(key, type);
}

int words_length(const char *cell, bool *has_unit)
{
    size_t digits = strspn(cell, "0123456789");
    char unit[WORDS_KEY_SIZE];

    words_fold(cell + digits, unit);
    *has_unit = digits <= 4 && words_is(unit, "byte bytes word words register registers reg regs");
    if (!*has_unit)
        return number_count(cell);
    int count = (int)strtol(cell, NULL, 10);
    return *unit == 'b' ? (count + 1) / 2 : count;
}
