/* Joins two rows that are the high and the low word of one value. */
#include "sdt/import/importer.h"

#include "sdt/import/words.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#define MAX_TOKENS 32
#define MAX_ROWS_APART 4

/* How surely a text says that its row is half of a value. */
enum certainty {
    BARE_WORD, /* "Energy high" */
    MARKED,    /* "Energy (high)", "Energy H" */
    SPELT_OUT, /* "Energy, high word" */
};

struct token {
    const char *start;
    int length;
    char key[WORDS_KEY_SIZE];
};

struct half {
    bool high;
    enum certainty certainty;
    char stem[WORDS_KEY_SIZE * 2]; /* the text without the words that say so */
};

static bool is_letter(char byte)
{
    return isalnum((unsigned char)byte) || (unsigned char)byte >= 0x80;
}

/* Parts the text at punctuation, and where a capital follows a small letter. */
static int split(const char *text, struct token tokens[MAX_TOKENS])
{
    int count = 0;

    for (const char *at = text; *at;) {
        const char *start = at++;
        char word[WORDS_KEY_SIZE] = "";
        if (!is_letter(*start))
            continue;
        while (is_letter(*at) && !(isupper((unsigned char)*at) && islower((unsigned char)at[-1])))
            at++;
        if (count == MAX_TOKENS || at - start >= WORDS_KEY_SIZE)
            return 0;
        memcpy(word, start, (size_t)(at - start));
        tokens[count] = (struct token){start, (int)(at - start), ""};
        words_fold(word, tokens[count++].key);
    }
    return count;
}

/* Whether it is a word that may follow "high" or "low", as in "upper 16 bits of". */
static bool is_filler(const struct token *token)
{
    return words_is(token->key, "word wort 16 16bit 16bits bit bits register reg part half order "
                                "significant of");
}

static void cut_stem(const char *text, const char *from, const char *to, struct half *half)
{
    struct buf stem = {0};

    while (from > text && strchr(" ([_-,.:", from[-1]))
        from--;
    to += strspn(to, from == text ? " )]_-,.:" : ")]");
    buf_printf(&stem, "%.*s%s", (int)(from - text), text, to);
    size_t length = stem.length < sizeof half->stem ? stem.length : 0;
    memcpy(half->stem, buf_text(&stem), length);
    half->stem[length] = '\0';
    buf_free(&stem);
}

/* Whether the text names a high or a low half. The last such word counts, as in "High voltage time
 * (low)". */
static bool read_half(const char *text, struct half *half)
{
    struct token tokens[MAX_TOKENS];
    char plain[sizeof half->stem];

    text = words_plain_brackets(text, plain, sizeof plain);
    int count = split(text, tokens);
    for (int i = count - 1; i >= 0; i--) {
        const char *key = tokens[i].key;
        int end = i + 1;

        half->high = words_is(key, "high hi h upper most msw msb highword hiword high16");
        if (!half->high && !words_is(key, "low lo l lower least lsw lsb lowword loword low16"))
            continue;
        while (end < count && is_filler(&tokens[end]))
            end++;
        bool spelt_out = words_has(key, "sw word 16");
        for (int j = i + 1; j < end; j++)
            spelt_out |= words_has(tokens[j].key, "wor 16 significant");
        if (!spelt_out && (end < count || i == 0))
            continue;
        bool marked = strlen(key) <= 3 && strcmp(key, "low") != 0;
        marked |= tokens[i].start > text && strchr("([", tokens[i].start[-1]);
        half->certainty = spelt_out ? SPELT_OUT : marked ? MARKED : BARE_WORD;
        cut_stem(text, tokens[i].start, tokens[end - 1].start + tokens[end - 1].length, half);
        return true;
    }
    return false;
}

struct pair {
    struct import_entry *first;
    struct import_entry *high;
    struct import_entry *low;
    struct half half;
};

/* Whether some column of text names the two as halves of the same. */
static bool match(const struct importer *importer, struct import_entry *a, struct import_entry *b,
                  struct pair *pair)
{
    bool found = false;

    for (int column = 0; column < a->row->count; column++) {
        struct half ours;
        struct half theirs;
        char keys[2][WORDS_KEY_SIZE];

        if (!import_is_prose(importer, column) || !read_half(a->row->cells[column], &ours) ||
            !read_half(grid_cell(b->row, column), &theirs) || ours.high == theirs.high ||
            strcmp(words_fold(ours.stem, keys[0]), words_fold(theirs.stem, keys[1])) != 0)
            continue;
        ours.certainty = theirs.certainty > ours.certainty ? theirs.certainty : ours.certainty;
        if (!found || ours.certainty > pair->half.certainty)
            *pair = (struct pair){a, ours.high ? a : b, ours.high ? b : a, ours};
        found = true;
    }
    return found;
}

static bool is_adjacent(const struct pair *pair)
{
    return pair->high->address + 1 == pair->low->address ||
           pair->low->address + 1 == pair->high->address;
}

/* Tables give each half the type of a register, or that of the whole. */
static bool could_be_half(const struct import_entry *entry)
{
    return !entry->refused && entry->length <= 2 && entry->type != SDT_BOOL &&
           entry->type != SDT_STRING && entry->type != SDT_FLOAT16 && !import_mask(entry) &&
           !entry->scattered;
}

static bool should_join(struct importer *importer, const struct pair *pair)
{
    int pairing = importer->options->pairing;
    char key[WORDS_KEY_SIZE];

    if (pairing == SDT_APART || pair->half.certainty == SPELT_OUT)
        return pairing != SDT_APART;
    words_fold(pair->half.stem, key);
    if (words_has(key, "limit alarm threshold setpoint warning protect cutoff grenz")) {
        import_note(importer, TOPIC_ANY, pair->first->line,
                    "the high and low \"%.40s\" are kept as two thresholds; if they are one value, "
                    "write \"high word\" and \"low word\"",
                    pair->half.stem);
        return false;
    }
    bool may_be_levels = words_has(key, "temp speed level tarif pressure");
    bool is_writable = pair->first->access != SDT_READ_ONLY;
    if (pairing < 0 && pair->half.certainty == BARE_WORD && may_be_levels && is_writable) {
        import_assume(importer, TOPIC_ANY, pair->first->line,
                      "the high and low \"%.40s\" are taken as two settings; if they are the words "
                      "of one, say --pairs join",
                      pair->half.stem);
        return false;
    }
    bool is_sure =
        is_adjacent(pair) && !is_writable && !may_be_levels &&
        (pair->half.certainty == MARKED || words_has(key, "energy power total count hours kwh"));
    if (is_sure || pairing == SDT_JOIN)
        return true;
    import_ask(importer, TOPIC_PAIRS, pair->first->line,
               "the high and low \"%.40s\" could be two values, or the words of one; say --pairs "
               "join or --pairs apart",
               pair->half.stem);
    import_offer(importer, "--pairs", "join|apart");
    return false;
}

/* The high word's scale is the low word's, none, or 65536 times as much. */
static bool scales_agree(const struct pair *pair)
{
    struct decimal low;
    struct decimal high;
    struct decimal word;
    char units[2][WORDS_KEY_SIZE];

    if (pair->high->unit[0] && pair->low->unit[0] &&
        strcmp(words_fold(pair->high->unit, units[0]), words_fold(pair->low->unit, units[1])) != 0)
        return false;
    if (!pair->high->scale[0] || strcmp(pair->high->scale, pair->low->scale) == 0)
        return true;
    decimal_parse(&low, pair->low->scale[0] ? pair->low->scale : "1");
    decimal_parse(&high, pair->high->scale);
    decimal_from_integer(&word, UINT16_MAX + 1, false);
    decimal_multiply(&low, &word);
    return decimal_compare(&low, &high) == 0;
}

static enum sdt_type joined_type(const struct pair *pair)
{
    if (pair->high->length == 2 || pair->low->length == 2)
        return pair->high->length == 2 ? pair->high->type : pair->low->type;
    if (pair->high->type == SDT_BCD16)
        return SDT_BCD32;
    return sdt_type_is_signed(pair->high->type) ? SDT_INT32 : SDT_UINT32;
}

/* Whether the high row's scale is meant for the whole value, because the low row gives none. A
 * scale such as 65536, 6553.6 or 10000 is rather the weight of the high word alone. */
static bool high_row_has_the_scale(const struct importer *importer, const struct pair *pair)
{
    const struct import_entry *low = pair->low;
    const char *scale = pair->high->scale;

    return !low->scale[0] && !low->unit[0] && low->exponent < 0 &&
           !*import_cell(importer, low->row, FIELD_SCALE) &&
           (strtod(scale, NULL) <= 1 || words_is(scale, "10 100"));
}

/* Whether nothing that the rows say, apart from their scales, keeps them from being one value. */
static bool halves_agree(const struct pair *pair)
{
    const struct import_entry *high = pair->high;
    const struct import_entry *low = pair->low;

    if (high->offset[0] && low->offset[0] && strcmp(high->offset, low->offset) != 0)
        return false;
    if (high->exponent >= 0 && low->exponent >= 0 && high->exponent != low->exponent)
        return false;
    if (low->type == SDT_INT16 && joined_type(pair) == SDT_UINT32)
        return false;
    return high->access == low->access && (high->access == SDT_READ_ONLY || is_adjacent(pair));
}

/* Adds what only the other half gives. The limits and no-data marker of a half are those of 16
 * bits, so they are dropped. */
static void merge_half(struct importer *importer, struct import_entry *whole,
                       const struct import_entry *other)
{
    if (!whole->unit[0])
        memcpy(whole->unit, other->unit, sizeof whole->unit);
    if (!whole->offset[0])
        memcpy(whole->offset, other->offset, sizeof whole->offset);
    if (whole->exponent < 0)
        whole->exponent = other->exponent;
    if (whole->min[0] || whole->max[0] || other->min[0] || other->max[0])
        import_note_loss(importer, whole, "limits");
    if (whole->invalid || other->invalid)
        import_note_loss(importer, whole, "invalid");
    whole->min[0] = whole->max[0] = '\0';
    whole->invalid = NULL;
}

static const char *without_marker(struct importer *importer, const char *text)
{
    struct buf stem = {0};
    struct half half;

    if (!read_half(text, &half) || !half.stem[0])
        return text;
    buf_puts(&stem, half.stem);
    return import_keep(importer, &stem);
}

static void join(struct importer *importer, const struct pair *pair)
{
    const struct import_entry *high = pair->high;
    const struct import_entry *low = pair->low;
    struct import_entry *second = pair->first == high ? pair->low : pair->high;
    bool goes_by_high = high_row_has_the_scale(importer, pair);
    struct import_entry whole = goes_by_high ? *high : *low;

    if ((!goes_by_high && !scales_agree(pair)) || !halves_agree(pair)) {
        import_refuse(
            importer, pair->first,
            "this and line %d seem to be one value, but differ in scale, unit, offset, "
            "sign or access, or cannot be written at once; correct one, or say --pairs apart",
            second->line);
        second->refused = true;
        return;
    }
    whole.row = pair->first->row;
    whole.row_count = pair->first->row_count;
    whole.row_is_high = pair->first == high;
    whole.line = pair->first->line;
    whole.wording = without_marker(importer, pair->first->wording);
    whole.description = without_marker(importer, pair->first->description);
    whole.type = joined_type(pair);
    whole.length = 2;
    whole.joined = true;
    whole.address = high->address < low->address ? high->address : low->address;
    whole.scattered = !is_adjacent(pair);
    whole.addresses[0] = high->address;
    whole.addresses[1] = low->address;
    whole.order = whole.scattered || high->address < low->address ? SDT_ABCD : SDT_CDAB;
    if (sdt_order_swaps_bytes(low->order))
        whole.order = whole.order == SDT_ABCD ? SDT_BADC : SDT_DCBA;
    merge_half(importer, &whole, goes_by_high ? low : high);
    import_note(importer, TOPIC_ANY, whole.line,
                "joined with line %d into one %s, \"%.40s\"; if they are two values, say --pairs "
                "apart",
                second->line, sdt_type_name(whole.type), whole.wording);
    *pair->first = whole;
    second->refused = true;
    if (importer->options->pairing < 0)
        import_assume(importer, TOPIC_PAIRS, whole.line,
                      "rows named high and low, like these, are joined into one value of 32 bits; "
                      "if that is wrong, say --pairs apart");
}

static bool find_pair(const struct importer *importer, size_t index, struct pair *pair)
{
    struct import_entry *entry = &importer->entries[index];

    for (size_t i = index + 1; i < importer->count && i <= index + MAX_ROWS_APART; i++) {
        struct import_entry *other = &importer->entries[i];
        if (!could_be_half(other) || other->table != entry->table ||
            other->address == entry->address || !match(importer, entry, other, pair))
            continue;
        /* Two wide values that do not overlap are whole as they are. */
        if (is_adjacent(pair) || (entry->length == 1 && other->length == 1))
            return true;
    }
    return false;
}

void import_pairs(struct importer *importer)
{
    for (size_t i = 0; i < importer->count; i++) {
        struct import_entry *entry = &importer->entries[i];
        struct pair pair;
        struct half half;

        if (!could_be_half(entry) || (entry->table >= 0 && sdt_table_is_bits(entry->table)))
            continue;
        if (find_pair(importer, i, &pair)) {
            if (should_join(importer, &pair))
                join(importer, &pair);
            else
                pair.high->paired = pair.low->paired = true;
        } else if (!entry->paired && entry->length == 1 && read_half(entry->wording, &half) &&
                   half.certainty != BARE_WORD) {
            import_note(importer, TOPIC_ANY, entry->line,
                        "\"%.40s\" sounds like half of a value, but no row is its other half; if "
                        "one is, name both alike",
                        entry->wording);
        }
    }
}
