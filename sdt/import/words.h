/* The words that register tables use, in any letter case and punctuation. Private to sdt/; any
 * thread. Each parser returns false for a cell that it does not know, and never guesses. */
#ifndef SDT_IMPORT_WORDS_H
#define SDT_IMPORT_WORDS_H

#include "sdt/import.h"
#include "sdt/model.h"

#define WORDS_KEY_SIZE 96

/* Steps over one character of UTF-8, and gives it as ASCII letters or digits without accents: ""
 * for a lone accent, NULL for punctuation, and "?" for a letter of another script. */
const char *words_next_letter(const char **text, char spelling[2]);

/* The letters and digits of `text`, in lower case, cut to fit. Returns `key`. */
char *words_fold(const char *text, char key[WORDS_KEY_SIZE]);

/* These take a folded key, and words that are parted by spaces. */
bool words_is(const char *key, const char *words);
bool words_has(const char *key, const char *words);
void words_remove(char *key, const char *words);

/* The index of the first list that has the key. */
bool words_look_up(const char *key, const char *const *lists, size_t count, int *index);

/* Empty, or a dash or "n/a" in place of nothing. */
bool words_is_blank(const char *cell);

bool words_table(const char *cell, int *table);

/* The table that a heading such as "4.2 Holding registers" announces, or SDT_IMPORT_UNSET. */
int words_heading_table(const char *heading);

/* "03", "0x03/0x10" or "FC3, FC16", with bit n set for function code n. */
bool words_functions(const char *cell, unsigned *codes);

struct words_type {
    enum sdt_type type;
    bool any_width; /* as "INT": 16 bits, unless a length says otherwise */
    bool any_sign;  /* as "2byte", which gives a size and no more */
    int order;      /* as in "float CDAB"; or SDT_IMPORT_UNSET */
    bool little;    /* as "U32_LE", which means CDAB to some and DCBA to others */
    int low_bit;    /* of "bits:4-7" or "bool (bit 1)"; or SDT_IMPORT_UNSET */
    int high_bit;
    int width;     /* of a field that only gives its size, as "4bit"; or 0 */
    int count;     /* the n of "string[n]"; or 0 */
    bool in_bytes; /* `count` is known to be of characters */
};

bool words_type(const char *cell, struct words_type *type);

/* The count in "2", "2 words" or "4byte"; 0 if there is none. `has_unit` tells the last two from
 * the first. Bytes are turned into registers, rounded up. */
int words_length(const char *cell, bool *has_unit);

/* Copies the value of `key` in "KEY=VALUE,...", whatever its letter case. False if it has none. */
bool words_option(const char *list, const char *key, char *value, size_t size);

/* "Little-endian" gives SDT_IMPORT_UNSET, as vendors mean either CDAB or DCBA by it. */
bool words_order(const char *cell, int *order);

bool words_access(const char *cell, int *access);
bool words_yes_no(const char *cell, bool *yes);
bool words_sign(const char *cell, bool *is_signed);

/* The text with ASCII's parentheses for the full-width ones of East Asian manuals: in `out`, or
 * unchanged if it does not fit. */
const char *words_plain_brackets(const char *text, char *out, size_t size);

/* "3", "bit 3", "4-7" or "D7..D4". */
bool words_bits(const char *cell, int *low, int *high);

#endif
