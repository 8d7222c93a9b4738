#include "tests/unit/sdt_support.h"

#include "base/json.h"
#include "base/text.h"

#include <stdlib.h>
#include <string.h>

/* Frees `root`. */
static void assert_prints(cJSON *root, const char *expected)
{
    struct buf out = {0};
    assert_non_null(root);
    json_print(&out, root);
    assert_string_equal(buf_text(&out), expected);
    buf_free(&out);
    cJSON_Delete(root);
}

static cJSON *load(const char *bytes, size_t length)
{
    struct diag_list problems = {0};
    cJSON *root = json_load_text(bytes, length, "f", &problems);
    assert_string_equal(buf_text(&problems.text), "");
    return root;
}

static void numbers_keep_their_digits(void **state)
{
    (void)state;
    const char *text = "{\"a\":[18446744073709551615,5.0,-1E-7,true,null,{},[]],\"b\":\"é\"}";
    assert_prints(json_parse(text, strlen(text)), text);
}

static void escapes_become_utf8(void **state)
{
    (void)state;
    const char *text = "\"\\u00e9\\ud83d\\ude00\\/\\t\"";
    assert_prints(json_parse(text, strlen(text)), "\"é😀/\\u0009\"");
}

static void a_peer_gets_no_leniency(void **state)
{
    (void)state;
    static const char *const texts[] = {
        "",
        "[1,]",
        "{\"a\":1,}",
        "[1] 2",
        "// x\n1",
        "01",
        "1.",
        "-",
        "+1",
        "1e",
        "NaN",
        "tru",
        "truex",
        "\"\\u0000\"",
        "\"\\ud83d\"",
        "\"\\ude00\"",
        "\"\\u12\"",
        "\"\\x\"",
        "\"a\nb\"",
        "\"\xC0\xAF\"",
        "\"\xED\xA0\x80\"",
        "\"a",
        "{\"a\":1,\"b\":2,\"a\":3}",
        "\xEF\xBB\xBF[]",
        "[1 2]",
    };
    for (size_t i = 0; i < COUNT(texts); i++) {
        if (json_parse(texts[i], strlen(texts[i])))
            fail_msg("accepted %s", texts[i]);
    }
    assert_null(json_parse("[1]\0", 4));
}

static void nesting_is_bounded(void **state)
{
    (void)state;
    char text[2 * JSON_MAX_DEPTH + 3] = "";
    memset(text, '[', JSON_MAX_DEPTH + 1);
    memset(text + JSON_MAX_DEPTH + 1, ']', JSON_MAX_DEPTH + 1);
    assert_null(json_parse(text, strlen(text)));
    text[strlen(text) - 1] = '\0';
    assert_prints(json_parse(text + 1, strlen(text + 1)), text + 1);
}

static void comments_and_any_line_ends_keep_lines_right(void **state)
{
    (void)state;
    const char *text =
        quoted("// one\r\n{ /* two\r\nthree */ 'url': 'http://x', // y\r'b': [1,\n2,],}");
    cJSON *root = load(text, strlen(text));
    assert_int_equal(json_line(json_member(root, "url")), 3);
    assert_int_equal(json_line(cJSON_GetArrayItem(json_member(root, "b"), 1)), 5);
    assert_prints(root, quoted("{'url':'http://x','b':[1,2]}"));
}

static void every_unicode_form_loads_alike(void **state)
{
    (void)state;
    static const uint16_t units[] = {0xFEFF, '[', '"', 0xB0, 0xD83D, 0xDE00, '"', ']', '\r', '\n'};
    for (int form = 0; form < 4; form++) {
        struct buf bytes = {0};
        for (size_t i = (size_t)form / 2; i < COUNT(units); i++) {
            unsigned char pair[3] = {units[i] & 0xFF, units[i] >> 8, units[i] & 0xFF};
            buf_append(&bytes, pair + form % 2, 2);
        }
        assert_prints(load(bytes.data, bytes.length), "[\"°😀\"]");
        buf_free(&bytes);
    }
    assert_prints(load("\xEF\xBB\xBF[]", 5), "[]");
}

static void syntax_errors_give_line_and_remedy(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"{\"a\":1\n\n\"b\":2}", "f:1: a comma is missing after this value; add one"},
        {"{\"a\":1,\n\"a\":2}", "f:2: duplicate key \"a\", first given on line 1; keep only one"},
        {"{\n\"a\":[1\n}", "f:3: the bracket opened on line 2 is not closed; add ]"},
        {"{\n\"a\":0x10}", "f:2: this is not a JSON number; "},
        {"{\na:1}", "f:2: found 'a' where a key should be; put the key in double quotes"},
        {"{“a”:1}", "f:1: this kind of quotation mark is not JSON; "},
        {"{\n# x\n}", "f:2: # does not start a comment; use //"},
        {"[\"a\n\"]", "f:1: this string does not end on its line; "},
        {"[\"C:\\users\"]", "f:1: this escape is not valid; "},
        {"[]\n/* x\n", "f:2: this comment never ends; "},
        {"{}\n}", "f:2: there is text after the last closing bracket; "},
        {"[\n\"\xB0\"]", "f:2: this is not UTF-8 or UTF-16 text; "},
        {"", "f:1: the text ends where a value should be; "},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        struct diag_list problems = {0};
        assert_null(json_load_text(cases[i][0], strlen(cases[i][0]), "f", &problems));
        assert_contains(buf_text(&problems.text), cases[i][1]);
        assert_int_equal(problems.count, 1);
        diag_free(&problems);
    }
}

static void windows_1252_is_taken_only_on_request_and_never_over_utf8(void **state)
{
    (void)state;
    struct diag_list problems = {0};
    char *legacy = text_decode("\xB0\x80", 2, TEXT_WINDOWS_1252, "f", &problems);
    char *modern = text_decode("°€", 5, TEXT_WINDOWS_1252, "f", &problems);
    assert_string_equal(legacy, "°€");
    assert_string_equal(modern, "°€");
    assert_null(text_decode("\xB0\x80", 2, TEXT_UNICODE_ONLY, "f", &problems));
    free(legacy);
    free(modern);
    diag_free(&problems);
}

static void binary_and_cut_text_are_refused(void **state)
{
    (void)state;
    struct diag_list problems = {0};
    assert_null(text_decode("PK\3\4\0\0ab", 8, TEXT_WINDOWS_1252, "f", &problems));
    assert_null(text_decode("\xFF\xFEx\0y", 5, TEXT_WINDOWS_1252, "f", &problems));
    assert_null(text_decode("\xFF\xFE\x3D\xD8", 4, TEXT_WINDOWS_1252, "f", &problems));
    assert_int_equal(problems.count, 3);
    diag_free(&problems);
}

static void unreadable_files_say_why(void **state)
{
    (void)state;
    struct diag_list problems = {0};
    assert_null(json_load_file("no/such.json", &problems));
    assert_null(json_load_file("sdt", &problems));
    assert_null(text_read_file("Makefile", 10, TEXT_UNICODE_ONLY, &problems));
    assert_contains(buf_text(&problems.text), "no/such.json: cannot read the file (No such file");
    assert_contains(buf_text(&problems.text), "sdt: cannot read the file (Is a directory)");
    assert_contains(buf_text(&problems.text), "Makefile: the file has more than 10 bytes");
    diag_free(&problems);
}

static void any_bytes_make_a_valid_string(void **state)
{
    (void)state;
    struct buf out = {0};
    buf_json_string(&out, "a\"\\\n\x01\xFF°\\");
    assert_string_equal(buf_text(&out), "\"a\\\"\\\\\\n\\u0001" TEXT_REPLACEMENT "°\\u005c\"");
    buf_free(&out);
}

static void a_message_stays_on_one_line(void **state)
{
    (void)state;
    struct diag_list problems = {0};
    diag_add(&problems, "f", 0, "bad %s; %0200d", "a\nb\x1B", 7);
    assert_contains(buf_text(&problems.text), "f: bad a?b?; 000");
    assert_string_equal(strchr(buf_text(&problems.text), '7'), "7\n");
    diag_free(&problems);
}

static void integers_are_compared_by_every_digit(void **state)
{
    (void)state;
    const char *text = "[9007199254740992, 9007199254740993, 9007199254740993, 1, 1.0, 0, -0]";
    cJSON *list = json_parse(text, strlen(text));
    const bool equals_next[] = {false, true, false, true, false, true, false};
    size_t i = 0;
    for (const cJSON *value = list->child; value; value = value->next)
        assert_int_equal(json_same(value, value->next), equals_next[i++]);
    cJSON_Delete(list);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(numbers_keep_their_digits),
        cmocka_unit_test(integers_are_compared_by_every_digit),
        cmocka_unit_test(escapes_become_utf8),
        cmocka_unit_test(a_peer_gets_no_leniency),
        cmocka_unit_test(nesting_is_bounded),
        cmocka_unit_test(comments_and_any_line_ends_keep_lines_right),
        cmocka_unit_test(every_unicode_form_loads_alike),
        cmocka_unit_test(syntax_errors_give_line_and_remedy),
        cmocka_unit_test(windows_1252_is_taken_only_on_request_and_never_over_utf8),
        cmocka_unit_test(binary_and_cut_text_are_refused),
        cmocka_unit_test(unreadable_files_say_why),
        cmocka_unit_test(any_bytes_make_a_valid_string),
        cmocka_unit_test(a_message_stays_on_one_line),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
