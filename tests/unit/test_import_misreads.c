/* What tables from the field do that could give a wrong number without an error. */
#include "tests/unit/import_support.h"

#include <string.h>

#define TWO_SCALES(range_a, range_b)                                                               \
    PLACED ",Scalefactor,Range\nv,ir,0x0,u16,10," range_a "\np,ir,0x1,u16,0.01," range_b "\n"

static void a_range_shows_which_way_a_scale_goes(void **state)
{
    (void)state;
    assert_means(TWO_SCALES("0 to 6553.5", "0 to 6553500"), "v ir0 uint16 *0.1; p ir1 uint16 *100");
    assert_noted("taken to divide the raw value, as this row's range shows");
    assert_means(TWO_SCALES("0..655350", ""), "v ir0 uint16 *10; p ir1 uint16 *0.01");
    assert_means(ONE_ROW("Factor,Range", "0.1,0 to 655350"), "p hr0 uint16 *10");
    assert_stops(TWO_SCALES("", ""), "--scale");
    assert_stops(TWO_SCALES("0 to 100", "0 to 65535"), "--scale");
    assert_stops(TWO_SCALES("0 to 6553.5", "0 to 655.35"), "says otherwise; say --scale");
    assert_stops(ONE_ROW("Multiplier,Range", "10,0 to 6553.5"), "says otherwise; say --scale");
    options.scaling = SDT_DIVISOR;
    assert_means(TWO_SCALES("", ""), "v ir0 uint16 *0.1; p ir1 uint16 *100");
    assert_means(ONE_ROW("Scale,Range", "1,0 to 655.35"), "p hr0 uint16");
    assert_noted("does not go with the type and scale");
}

static void limits_under_a_scale_may_be_raw(void **state)
{
    (void)state;
    const char *table = ONE_ROW("Division factor,Min,Max,Access", "10,50,600,RW");

    assert_stops(table, "--limits raw or --limits scaled");
    options.limits = SDT_RAW_LIMITS;
    assert_means(table, "p hr0 uint16 *0.1 >=5 <=60 rw");
    options.limits = SDT_SCALED_LIMITS;
    assert_means(table, "p hr0 uint16 *0.1 >=50 <=600 rw");
    options.limits = SDT_RAW_LIMITS;
    assert_means(ONE_ROW("Multiplier,Offset,Min,Max,Access", "-0.5,10,0,8,RW"),
                 "p hr0 uint16 *-0.5 +10 >=6 <=10 rw");
    assert_means(ONE_ROW("Divisor,Min (raw),Max (raw),Access", "10,50,600,RW"),
                 "p hr0 uint16 *0.1 >=5 <=60 rw");
    assert_means(ONE_ROW("Divisor,Min,Max,Access", "10,5.5,60,RW"),
                 "p hr0 uint16 *0.1 >=5.5 <=60 rw");
    assert_noted("--limits raw");
    assert_means(ONE_ROW("Scale,Min,Max,Access", "0.1,5,60,RW"), "p hr0 uint16 *0.1 >=5 <=60 rw");
    assert_noted("none is above 100; if they are raw ones, say --limits raw");
    assert_stops(ONE_ROW("Scale,Min,Max,Access", "0.1,50,600,RW"), "--limits");
    assert_stops(ONE_ROW("Divisor,Min,Max,Access", "10,5,60,RW"), "--limits");
    assert_stops(ONE_ROW("Scale,Min,Max,Access", "0.5,20,90,RW\nq,ir,0x0,s16,0.1,-999,999,R"),
                 "--limits");
    assert_means(ONE_ROW("Divisor,Min,Max,Access", "10,50,600,R"), "p hr0 uint16 *0.1");
    assert_means(ONE_ROW("Min,Max,Access", "0,0,RW"), "p hr0 uint16 rw");
    options.columns = "range=5";
    assert_means(ONE_ROW("Values,Access", "1~255,RW"), "p hr0 uint16 >=1 <=255 rw");
    options.type = SDT_UINT16;
    assert_means("name,table,address,min,max\np,ir,0x0,-999,999\n", "p ir0 int16");
}

static void small_limits_are_a_question_unless_the_table_is_plain(void **state)
{
    (void)state;
    assert_stops(ONE_ROW("Scale,Min,Max,Access", "0.001,0,100,RW"), "--limits");
    assert_stops(ONE_ROW("Scale,Min,Max,Access", "0.5,20,90,RW\nq,ir,0x0,u8,1,,,R"), "--limits");
    options.types = "2=int16";
    assert_stops(ONE_ROW("Scale,Min,Max,Access", "0.5,20,90,RW"), "--limits");
}

static void the_high_word_comes_first_only_if_nothing_speaks_against_it(void **state)
{
    (void)state;
#define WIDE PLACED ",access,note\ne,hr,0x2,u32,"
    assert_means(WIDE "rw,\n", "e hr2 uint32 rw");
    assert_noted("the high word is taken to come first");
    assert_means(WIDE "r,\nf,hr,0x4,u16,r,sets the word swap\n", "e hr2 uint32; f hr4 uint16");
    assert_stops("All counters: low word first\n" WIDE "r,\n", "line 1 suggests");
    assert_stops(WIDE "r,\n# Values are little-endian, signed\n", "line 3 suggests");
    assert_stops(WIDE "r,LSW first\n", "line 2 suggests");
    assert_stops(WIDE "r,\nP (low),hr,0x4,u16,r,\nP (high),hr,0x5,u16,r,\n", "line 3 suggests");
    assert_stops(WIDE "rw,\nf,hr,0x4,u8,r,\n", "which can be written; say --order");
    options.order = SDT_CDAB;
    assert_means(WIDE "r,LSW first\n", "e hr2 uint32 CDAB");
}

static void an_end_address_gives_the_size(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"e,ir,0x0,uint,0x1\nf,ir,0x2,uint,0x2", "e ir0 uint32; f ir2 uint16"},
        {"e,ir,0x0,uint,0x2\nf,ir,0x2,uint,0x3", "e ir0 uint32; f ir2 uint16"},
        {"e,ir,30001,uint,30002\nf,ir,30003,u16,", "e ir0 uint32; f ir2 uint16"},
        {"e,ir,0x0,u16,0x3", "!has a length of 1, not 4"},
        {"e,ir,0x4,u16,0x3", "!cannot be the last address"},
    };
    assert_each_means(PLACED ",End address\n", "\n", cases, COUNT(cases));
}

static void full_width_brackets_are_brackets(void **state)
{
    (void)state;
    assert_means(ONE_ROW("Divisor,Min （raw）,Max （raw）,Access", "10,50,600,RW"),
                 "p hr0 uint16 *0.1 >=5 <=60 rw");
    assert_means(PLACED "\nPower（high）,ir,0x0,u16\nPower（low）,ir,0x1,u16\n",
                 "Power ir0 uint32");
}

static void a_column_of_signs_is_read(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"e,ir,0x0,int,no", "e ir0 uint16"},
        {"e,ir,0x0,s32,signed", "e ir0 int32"},
        {"e,ir,0x0,word,yes", "!does not go with a uint16"},
        {"e,ir,0x0,u16,Ua", "e ir0 uint16"},
    };
    assert_each_means(PLACED ",Signed\n", "\n", cases, COUNT(cases));
    assert_noted("not used: 5 \"Signed\"");
}

static void the_halves_of_a_value_are_joined(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"Power (high),ir,0x3,u16,0.1W\nPower (low),ir,0x4,u16,0.1W", "Power ir3 uint32 *0.1 W"},
        {"Power L,ir,0x3,u16,0.1W\nPower H,ir,0x4,s16,", "Power ir3 int32 CDAB *0.1 W"},
        {"e_hi,ir,0x3,u16,Wh\ne_lo,ir,0x4,u16,", "e ir3 uint32 Wh"},
        {"EnergyHigh,ir,0x3,u32,\nEnergyLow,ir,0x4,u32,", "Energy ir3 uint32"},
        {"Flow MSW,ir,0x3,float,\nFlow LSW,ir,0x4,float,", "Flow ir3 float32"},
        {"High word of t,ir,0x9,u16,\nLow word of t,ir,0x4,u16,", "t ir9,4 uint32"},
        {"t upper 16 bits,ir,0x3,u16,6553.6 s\nt lower 16 bits,ir,0x4,u16,0.1 s",
         "t ir3 uint32 *0.1 s"},
        {"Energy H,ir,0x3,u16,kWh\nEnergy L,ir,0x4,u16,Wh", "!differ in scale, unit"},
        {"Alarm (high),ir,0x3,u16,\nAlarm (low),ir,0x4,u16,",
         "alarmHigh ir3 uint16; alarmLow ir4 uint16"},
        {"Temp (high),ir,0x3,u16,\nTemp (low),ir,0x4,u16,", "!--pairs join or --pairs apart"},
        {"Voltage high,ir,0x3,u16,\nVoltage low,ir,0x4,u16,", "!--pairs join or --pairs apart"},
        {"A (high),ir,0x3,u16,\nB (low),ir,0x4,u16,", "aHigh ir3 uint16; bLow ir4 uint16"},
    };
    assert_each_means(PLACED ",unit\n", "\n", cases, COUNT(cases));
    assert_noted("sounds like half of a value");
    assert_means(PLACED ",note\nPV,ir,0x3,u16,PV power (high)\n,ir,0x4,u16,PV power (low)\n",
                 "PV ir3 uint32");
    assert_noted("joined with line 3");

    const char *settings = PLACED ",access\nk H,hr,0x3,u16,rw\nk L,hr,0x4,u16,rw\n";
    assert_means(PLACED ",access\ntemp_high,hr,0x3,u16,rw\ntemp_low,hr,0x4,u16,rw\n",
                 "temp_high hr3 uint16 rw; temp_low hr4 uint16 rw");
    assert_noted("--pairs join");
    assert_stops(settings, "--pairs");
    options.pairing = SDT_JOIN;
    assert_means(settings, "k hr3 uint32 rw");
    options.pairing = SDT_APART;
    assert_means(settings, "kH hr3 uint16 rw; kL hr4 uint16 rw");
}

static void a_comma_in_a_description_does_not_move_the_scale(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"Flow, nominal,0,500,120,1,", "!seems to be the rest"},
        {"Flow,nominal,0,500,120,1", "!seems to be the rest of \"Flow\""},
        {"Flow of fans 7, 8,0,500,120,1,", "!seems to be the rest"},
        {"\"Flow, nominal\",0,500,120,1,", "a ir0 uint16; b ir1 uint16"},
        {"Flow,0,500,120,1,a remark, with a comma", "!cells under"},
        {"Flow,0,500,120,1,,,", "a ir0 uint16; b ir1 uint16"},
    };
    assert_each_means(
        PLACED
        ",Description,Min,Max,Default,Multiplier,Notes\na,ir,0x0,u16,Fan,0,9,1,1,\nb,ir,0x1,u16,",
        "\n", cases, COUNT(cases));
    assert_stops(PLACED ",Description,Unit,Default,Multiplier,\na,ir,0x0,u16,Fan,%,5,1,\nb,ir,0x1,"
                        "u16,Flow, nominal,,120,1\n",
                 "t.csv:3: ");
    assert_stops(PLACED ",Description,Default,Multiplier,Notes\nb,ir,0x1,u16,Flow, nominal,120,1\n",
                 "t.csv:2: ");
    assert_means(PLACED ",Description,Unit,Multiplier,Notes\nb,ir,0x1,u16,Flow, V,0.1,\n",
                 "b ir1 uint16 *0.1 V");
}

static void whatever_could_change_a_value_is_read_or_named(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"formula\np,ir,0x0,u16,x / 10", "p ir0 uint16 *0.1"},
        {"formula\np,ir,0x0,u16,x*x", "!is not understood"},
        {"formula\np,ir,0,u16,\"x * Math.pow(10, sf['1'] - 3)\"\nf,ir,1,s16,",
         "p ir0 uint16 *0.001 ^f; f ir1 int16"},
        {"scale\nW,ir,0x0,s16,W_SF\nW_SF,ir,0x1,sunssf,", "W ir0 int16 ^W_SF; W_SF ir1 int16"},
        {"scale\nW,ir,0x0,s16,W_SF\nW_SF,ir,0x1,float,", "!is not a plain int16"},
        {"decimals\np,ir,0x0,float,1", "!--columns scale=5 or --columns ignore=5"},
        {"unit\np,ir,0x0,u16,01.c", "!misprinted scale"},
        {"invalid\np,ir,0x0,s16,0x8000", "p ir0 int16 !8000"},
        {"note\np,ir,0x0,s16,0x8000 if there is no sensor", "p ir0 int16"},
    };
    assert_each_means(PLACED ",", "\n", cases, COUNT(cases));
    assert_noted("if it means no data, say --invalid 0x8000");
    options.invalid = "0x8000";
    assert_means(ONE_ROW("note", "0x8000 if open\nq,holding,0x1,u16,up to 0x80001"),
                 "p hr0 uint16 !8000; q hr1 uint16");
    assert_stops("name,address,type\na,40001.0,bool\nb,40001.1,bool\n", "t.csv:2: \"40001.0\"");
}

static void the_titles_and_types_of_other_programs_are_known(void **state)
{
    (void)state;
    assert_means("Title,Point Address,Size,Division "
                 "factor,Writable\nFlow,40011,s16,10,R\nSet,40012,u8,1,RW\nTotal,80023,,11,\n",
                 "Flow hr10 int16 *0.1; Set hr11 uint8 &00FF rw");
    assert_noted("as it is a total");
    assert_means(PLACED "\na,ir,0x0,u16\nTotal,ir,0x1,u16\n", "a ir0 uint16; Total ir1 uint16");
    assert_means(PLACED ",length\na,ir,0,short,2byte\nb,ir,1.b8,8bit_flags,\nc,ir,2,ascii,6byte\n",
                 "a ir0 int16; b ir1 uint8 &FF00; c ir2 string[3]");
    options.type = SDT_INT16;
    assert_means(PLACED "\na,ir,0x0,2byte\nb,ir,0x1,4byte\n", "a ir0 int16; b ir1 int32");

    const char *coded = PLACED "\na,ir,0x0,2\nb,ir,0x1,6\n";
    assert_stops(coded, "--types");
    options.types = "2=s16*0.1,6=u16";
    assert_means(coded, "a ir0 int16 *0.1; b ir1 uint16");

    options.table = SDT_TABLE_BY_ACCESS;
    assert_means("Name,Modbus Register,Writable,Point "
                 "Address\na,>f,FALSE,0x1\nb,>H,TRUE,0x3\nc,BOOL,FALSE,0x4\nd,BOOL,TRUE,0x5\n",
                 "a ir1 float32; b hr3 uint16 rw; c di4 bool; d co5 bool rw");
}

static void the_next_address_shows_what_the_size_of_a_string_counts(void **state)
{
    (void)state;
    assert_means(PLACED "\na,ir,0x0,string[8]\nb,ir,0x8,u16\n", "a ir0 string[8]; b ir8 uint16");
    assert_means(PLACED "\na,ir,0x0,string[8]\nb,ir,0x4,u16\n", "a ir0 string[4]; b ir4 uint16");
    assert_stops(PLACED ",access\na,hr,0x0,string[8],rw\n", "--strings");
    options.text_unit = SDT_CHARACTERS;
    assert_means(PLACED ",access\na,hr,0x0,string[8],rw\n", "a hr0 string[4] rw");
}

static void labels_and_bits_are_taken_from_a_cell(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"r,,\"0: off, 1: on\"", "p hr0 uint16 0=off 1=on"},
        {"rw,0=Open;1=Closed,", "p hr0 uint16 0=Open 1=Closed rw"},
        {"r,,Mode (0 - stage 1; 0x10 - stage 2)", "p hr0 uint16 0=stage 1 16=stage 2"},
        {"r,,0: Not OK 1: OK", "p hr0 uint16 0=Not OK 1=OK"},
        {"r,,Bit0: hot; bit 1: reserved; Bits 4-5: stage",
         "p hr0 uint16; pHot hr0 bool &0001; pStage hr0 uint16 &0030"},
        {"r,,bit1: a; bit16: b", "p hr0 uint16"},
        {"r,,0 - 100; 12:30", "p hr0 uint16"},
        {"r,,00: a 01: b 10: c", "p hr0 uint16"},
        {"r,,0=a 70000=b", "p hr0 uint16"},
        {"rw,,0=off 1=on 2-9=level", "p hr0 uint16 rw"},
        {"rw,W,0=off 65535=no limit", "p hr0 uint16 W rw"},
    };
    assert_each_means(PLACED ",access,unit,note\np,hr,0x0,u16,", "\n", cases, COUNT(cases));
    assert_noted("would forbid writing the values between");
    assert_means(PLACED ",note\np,ir,0x0,u32,bit0=a bit17=b\n",
                 "p ir0 uint32; pA ir1 bool &0001; pB ir0 bool &0002");
    assert_means(PLACED ",note\np,ir,0x0,u32,0=none 0xFFFFFFFF=unknown\n",
                 "p ir0 uint32 0=none 4294967295=unknown");
}

static void each_of_several_tables_in_a_file_keeps_its_own_meaning(void **state)
{
    (void)state;
#define INPUTS "## Input registers\n|Address|Name|Type|Scale|\n|0x0|a|u16|0.1|\n"
    static const char *const cases[][2] = {
        {"## Holding registers\n|Address|Name|Type|Scale|", "a ir0 uint16 *0.1; b hr1 int16 *0.5"},
        {"# Holding registers", "a ir0 uint16 *0.1; b hr1 int16 *0.5"},
        {"# more of them", "a ir0 uint16 *0.1; b ir1 int16 *0.5"},
        {"|Address|Signal|Type|Scale|", "a ir0 uint16 *0.1; b ir1 int16 *0.5"},
        {"## Settings\n|Address|Name|Type|Scale|", "!6: nothing says which Modbus table"},
        {"|Address|Name|Type|Default|", "!5: this row is under the titles of line 4"},
        {"|Address|Name|Type|Divisor|", "!5: this row is under the titles of line 4"},
        {"|Address|Gain|Type|Scale|", "!5: this row is under the titles of line 4"},
    };
    assert_each_means(INPUTS, "\n|0x1|b|s16|0.5|\n", cases, COUNT(cases));

    options.skip_bad_rows = true;
    assert_means(INPUTS "|Address|Name|Type|Default|\n|0x1|b|s16|0.5|\n"
                        "|Address|Name|Type|Scale|\n|0x2|c|u16|1|\n",
                 "a ir0 uint16 *0.1; c ir2 uint16");
}

static void a_row_that_looks_like_a_comment_is_reported(void **state)
{
    (void)state;
    assert_means(PLACED ",access\n#old,hr,0x0,u16,rw\n", "old hr0 uint16 rw");
    assert_noted("starts like a comment");
}

static void a_scale_factor_is_the_one_of_its_own_module(void **state)
{
    (void)state;
    const char *table = PLACED ",scale\nInverter\nA,hr,0x0,u16,SF\nSF,hr,0x1,s16,\n"
                               "Meter\nA,hr,0x2,u16,SF\nSF,hr,0x3,s16,\n";
    struct diag_list problems = {0};
    struct sdt_profile *profile = import(table, &problems);

    assert_non_null(profile);
    assert_int_equal(point_named(profile, "Inverter", "A")->exponent->address, 1);
    assert_int_equal(point_named(profile, "Meter", "A")->exponent->address, 3);
    sdt_profile_unref(profile);
    assert_stops(PLACED ",scale\nA,hr,0x0,u16,SF\nSF,hr,0x1,s16,\nSF,hr,0x2,s16,\n",
                 "several rows are \"SF\"");
    options.skip_bad_rows = true;
    assert_means(PLACED ",scale\nA,hr,0x0,u16,SF\nSF,hr,0x1,s16,\nSF,hr,0x1,s16,\n",
                 "A hr0 uint16 ^SF; SF hr1 int16");
    assert_means(PLACED ",formula\nf,hr,1,s16,\np,ir,0,u16,\"x*Math.pow(10,sf['1'])\"\n"
                        "g,ir,1,s16,\n",
                 "f hr1 int16; p ir0 uint16 ^g; g ir1 int16");
}

static void joining_two_halves_loses_nothing_that_either_gives(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"u16,65536,,\nE L,ir,0x1,u16,,,", "E ir0 uint32"},
        {"u16,10,,\nE L,ir,0x1,u16,,,", "E ir0 uint32 *10"},
        {"u16,6553.6,,\nE L,ir,0x1,u16,,,", "!differ in scale"},
        {"u16,10000,,\nE L,ir,0x1,u16,,,", "!differ in scale"},
        {"u16,,-300,W\nE L,ir,0x1,u16,,,W", "E ir0 uint32 +-300 W"},
        {"u16,0.1,,W\nE L,ir,0x1,u16,,-300,", "E ir0 uint32 *0.1 +-300 W"},
        {"u16,,-1,W\nE L,ir,0x1,u16,,-2,W", "!differ in scale"},
        {"u16,SF,,W\nE L,ir,0x1,u16,,,W\nSF,ir,0x2,s16,,,", "E ir0 uint32 W ^SF; SF ir2 int16"},
        {"u16,,,W\nE L,ir,0x1,s16,,,W", "!differ in scale"},
    };
    assert_each_means(PLACED ",multiplier,offset,unit\nE H,ir,0x0,", "\n", cases, COUNT(cases));

    assert_means(PLACED ",unit,invalid\nE H,ir,0x0,u16,W,0xFFFF\nE L,ir,0x1,u16,W,\n",
                 "E ir0 uint32 W");
    assert_noted("without its \"invalid\"");
}

static void the_bits_of_a_high_word_are_not_taken_for_those_of_the_low_word(void **state)
{
    (void)state;
    assert_means(PLACED ",note\nF high word,ir,0x0,u16,bit0: a; bit1: b\nF low word,ir,0x1,u16,\n",
                 "F ir0 uint32");
    assert_noted("could be of the high word or of the whole");
    assert_means(PLACED ",note\nF high word,ir,0x0,u16,bit0: a; bit16: b\nF low word,ir,0x1,u16,\n",
                 "F ir0 uint32; fA ir1 bool &0001; fB ir0 bool &0001");
    assert_means(PLACED ",note\nF low word,ir,0x0,u16,bit0: a; bit1: b\nF high word,ir,0x1,u16,\n",
                 "F ir0 uint32 CDAB; fA ir0 bool &0001; fB ir0 bool &0002");
}

static void bits_that_count_from_1_are_not_imported_in_either_direction(void **state)
{
    (void)state;
    assert_means(ONE_ROW("note", "bit16: a; bit2: b; bit1: c"), "p hr0 uint16");
    assert_noted("count from 1");
}

static void a_bit_offset_of_0_may_stand_for_the_whole_register(void **state)
{
    (void)state;
    const char *table = PLACED ",Bit offset\na,ir,0x0,u16,0\nb,ir,0x1,s16,0\n";

    assert_stops(table, "--columns bits=5");
    options.columns = "ignore=5";
    assert_means(table, "a ir0 uint16; b ir1 int16");
    options.columns = "bits=5";
    assert_means(table, "a ir0 uint16 &0001; b ir1 int16 &0001");
    assert_means(PLACED ",Bit\na,ir,0x0,u16,0\nb,ir,0x0,u16,1\n",
                 "a ir0 uint16 &0001; b ir0 uint16 &0002");
}

static void a_cross_means_yes_only_if_no_other_mark_does(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"", "a hr0 uint16 rw; b hr1 uint16"},   {"no", "a hr0 uint16 rw; b hr1 uint16"},
        {"O", "!2: \"X\" could mean yes or no"}, {"√", "!2: \"X\" could mean yes or no"},
        {"Y", "!2: \"X\" could mean yes or no"},
    };
    assert_each_means(PLACED ",Write\na,hr,0x0,u16,X\nb,hr,0x1,u16,", "\n", cases, COUNT(cases));
}

static void unscaled_limits_are_raw(void **state)
{
    (void)state;
    static const char *const titles[][2] = {
        {"Min (unscaled),Max (unscaled)", "p hr0 uint16 *0.1 >=5 <=9 rw"},
        {"Min (not scaled),Max (not scaled)", "p hr0 uint16 *0.1 >=5 <=9 rw"},
        {"Min (raw),Max", "p hr0 uint16 *0.1 >=5 <=9 rw"},
        {"Min (scaled),Max (scaled)", "p hr0 uint16 *0.1 >=50 <=90 rw"},
    };
    assert_each_means(PLACED ",Scale,Access,", "\np,hr,0x0,u16,0.1,RW,50,90\n", titles,
                      COUNT(titles));
}

static void limits_that_cannot_be_used_are_reported(void **state)
{
    (void)state;
    options.columns = "range=5";
    assert_means(ONE_ROW("Range,Access", "0x00-0x0A,RW"), "p hr0 uint16 rw");
    assert_noted("does not limit writes");
    assert_means(ONE_ROW("Min,Max", "-40,100"), "p hr0 uint16");
    assert_noted("does not go with the type uint16");
}

static void a_scale_that_is_only_told_in_words_is_reported(void **state)
{
    (void)state;
    static const char *const told[] = {
        ONE_ROW("unit", "10 = 1 V"),
        ONE_ROW("note", "235 = 23.5 degrees"),
        ONE_ROW("note", "divide by 10"),
        ONE_ROW("note", "value * 100"),
        ONE_ROW("note", "in tenths of a degree"),
        ONE_ROW("description,notes", "Voltage,value x10"),
        ONE_ROW("range", "\"50~350 (5,0~35,0 °C)\""),
    };
    static const char *const harmless[] = {
        ONE_ROW("note", "max 10"),
        ONE_ROW("note", "0=9600 1=19200"),
        ONE_ROW("default", "0.1"),
        ONE_ROW("range", "0~100 (0 is off)"),
    };
    struct diag_list problems = {0};

    for (size_t i = 0; i < COUNT(told); i++) {
        assert_means(told[i], "p hr0 uint16");
        assert_noted("hints at a scale");
    }
    for (size_t i = 0; i < COUNT(harmless); i++) {
        sdt_profile_unref(import(harmless[i], &problems));
        assert_int_equal(problems.count, 0);
        assert_null(strstr(buf_text(&notes.text), "hints at a scale"));
    }
}

static void cells_that_contradict_their_usual_meaning_are_not_taken_in_it(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"word order\np,ir,0x0,u32,BA", "!--order CDAB"},
        {"sign\na,ir,0x0,s16,1\nb,ir,0x1,s16,1\nc,ir,0x2,s16,-1", "!the sign \"-1\""},
        {"registers\np,ir,0x0,char[16],10", "!a string of 16 does not fit"},
    };
    assert_each_means(PLACED ",", "\n", cases, COUNT(cases));
}

static void the_report_has_examples_and_ends_with_the_assumptions(void **state)
{
    (void)state;
    assert_means(PLACED ",divisor,unit\na,ir,0x0,u16,10,V\nb,ir,0x1,u16,10,V\nc,ir,0x2,s32,1,W\n",
                 "a ir0 uint16 *0.1 V; b ir1 uint16 *0.1 V; c ir2 int32 W");
    assert_noted("  inputRegisters/a (inputRegister 0, uint16): 0x0209, raw 521, reads 52.1 V\n"
                 "  inputRegisters/c (inputRegister 2, int32): 0xFFFE 0xEE90, raw -70000, reads "
                 "-70000 W\nAssumed:\nt.csv:4: note: nothing gives the order");

    options.command = "import t.csv";
    options.columns = "name=1";
    assert_stops(
        "What,Address,Wertigkeit,Min,Max,Access\np,3100,10,1,9,rw\n",
        "  import t.csv --radix 'hex|decimal' --numbering 'zero|one' --table "
        "'holdingRegister|inputRegister|coil|discreteInput|byAccess' "
        "--type 'uint16|int16|uint32|int32|float32' --scale 'multiplier|divisor|exponent|decimals' "
        "--limits 'raw|scaled' --columns 'name=1,scale=3|ignore=3'\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_range_shows_which_way_a_scale_goes),
        cmocka_unit_test(limits_under_a_scale_may_be_raw),
        cmocka_unit_test(small_limits_are_a_question_unless_the_table_is_plain),
        cmocka_unit_test(the_high_word_comes_first_only_if_nothing_speaks_against_it),
        cmocka_unit_test(an_end_address_gives_the_size),
        cmocka_unit_test(a_column_of_signs_is_read),
        cmocka_unit_test(full_width_brackets_are_brackets),
        cmocka_unit_test(the_halves_of_a_value_are_joined),
        cmocka_unit_test(a_comma_in_a_description_does_not_move_the_scale),
        cmocka_unit_test(whatever_could_change_a_value_is_read_or_named),
        cmocka_unit_test(the_titles_and_types_of_other_programs_are_known),
        cmocka_unit_test(the_next_address_shows_what_the_size_of_a_string_counts),
        cmocka_unit_test(labels_and_bits_are_taken_from_a_cell),
        cmocka_unit_test(each_of_several_tables_in_a_file_keeps_its_own_meaning),
        cmocka_unit_test(a_row_that_looks_like_a_comment_is_reported),
        cmocka_unit_test(a_scale_factor_is_the_one_of_its_own_module),
        cmocka_unit_test(joining_two_halves_loses_nothing_that_either_gives),
        cmocka_unit_test(the_bits_of_a_high_word_are_not_taken_for_those_of_the_low_word),
        cmocka_unit_test(bits_that_count_from_1_are_not_imported_in_either_direction),
        cmocka_unit_test(a_bit_offset_of_0_may_stand_for_the_whole_register),
        cmocka_unit_test(a_cross_means_yes_only_if_no_other_mark_does),
        cmocka_unit_test(unscaled_limits_are_raw),
        cmocka_unit_test(limits_that_cannot_be_used_are_reported),
        cmocka_unit_test(a_scale_that_is_only_told_in_words_is_reported),
        cmocka_unit_test(cells_that_contradict_their_usual_meaning_are_not_taken_in_it),
        cmocka_unit_test(the_report_has_examples_and_ends_with_the_assumptions),
    };
    return cmocka_run_group_tests(tests, reset_import, reset_import);
}
