/* Each case is a table, and either the points that it means or the message that it must get. */
#include "tests/unit/import_support.h"

#include <stdio.h>
#include <string.h>

static void the_way_it_was_saved_changes_nothing(void **state)
{
    (void)state;
    static const char *const tables[] = {
        "Name,Address,Type,Scale,Unit,Access\nTempérature eau,40011,S16,0.1,°C,R/W\n",
        "\xEF\xBB\xBFNAME;ADDRESS;TYPE;SCALE;UNIT;ACCESS\r\nTEMPÉRATURE EAU;40011;s16;0,1;°C;r/w",
        "name\taddress\ttype\tscale\tunit\taccess\rTemp\xE9rature eau\t40011\tINT16\t,1\t\xB0"
        "C\tRW\r",
        "sep=,\n\"Boiler, model 7\",,\n,,,\n\n\"Name\", \"Address\" ,Type,Scale,Unit,Access,,\n,,\n"
        " Tempe\xCC\x81rature\xC2\xA0"
        "eau ,=\"40011\",int16_t,\"0,1\",°C,Read/Write,,\n\n",
        "| Name | Address | Type | Scale | Unit | Access |\n|---|---|---|---|---|---|\n"
        "| Température eau | 4x0011 | 16-bit signed | 1E-1 | °C | rw |\n",
        "Bezeichnung;Adresse;Datentyp;Faktor;Einheit;Zugriff\n"
        "\"Température\neau\";400011;short;1/10;°C;Lesen/Schreiben\n"
        "Bezeichnung;Adresse;Datentyp;Faktor;Einheit;Zugriff\n",
    };
    for (size_t i = 0; i < COUNT(tables); i++)
        assert_means(tables[i], "temperatureEau hr10 int16 *0.1 °C rw");
}

static void addresses_that_say_their_form_need_no_option(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"input,0x3100", "p ir12544 uint16"},
        {"Input Register,3100H", "p ir12544 uint16"},
        {"3x,0X31e0", "p ir12768 uint16"},
        {"IR,310A", "p ir12554 uint16"},
        {"FC04,$3100", "p ir12544 uint16"},
        {"MODBUS_INPUT_REGISTER,0x1", "p ir1 uint16"},
        {",30001", "p ir0 uint16"},
        {",30001.0", "p ir0 uint16"},
        {",\"30,011\"", "p ir10 uint16"},
        {",30.011", "p ir10 uint16"},
        {",400 011", "p hr10 uint16"},
        {"holding,100.000", "!is not an address"},
        {"input,33101", "p ir3100 uint16"},
        {",465536", "p hr65535 uint16"},
        {"holding,0", "p hr0 uint16"},
        {"holding,0x10000", "!is not an address"},
        {"holding,40001.3", "!is not an address"},
        {"holding,3.10E+01", "!is not an address"},
        {"holding,-1", "!is not an address"},
        {"holding,", "!holds addresses"},
        {",465537", "!is not an address"},
        {"3,0x1", "!--columns function=2"},
        {"input,4x0001", "!but the row says inputRegister"},
        {",0x1", "!--table"},
    };
    assert_each_means(PLACED "\np,", ",u16\n", cases, COUNT(cases));
    assert_means("name,address\na,00001\nb,10002\n", "a co0 bool; b di1 bool");
    assert_means("name,address,type\na,0x0001,bool\nb,4x0002,u16\n", "a co0 bool; b hr1 uint16");
    assert_means(PLACED "\na,coil,2,\nb,holding,40002,u16\n", "a co1 bool; b hr1 uint16");
    assert_means("name,address,type\na,40001-40004,string\n", "a hr0 string[4]");
    assert_noted("taken as references");
}

static void addresses_that_could_mean_two_things_are_asked_about(void **state)
{
    (void)state;
    const char *table = PLACED "\np,input,3100,u16\n";

    assert_stops(table, "t.csv:2: the address 3100 could be hex or decimal; say --radix");
    assert_stops(table, "say --numbering zero");
    options.radix = SDT_HEX;
    assert_means(table, "p ir12544 uint16");
    assert_noted("--numbering one");
    options.radix = SDT_DECIMAL;
    assert_stops(table, "--numbering");
    options.radix = SDT_DECIMAL;
    options.numbering = SDT_FROM_ONE;
    assert_means(table, "p ir3099 uint16");
    assert_means("name,table,Address (hex),type\np,input,3100,u16\n", "p ir12544 uint16");
    assert_means("name,table,\"Address (dec, 1-based)\",type\np,input,31,u16\n", "p ir30 uint16");

    assert_means("name,table,Address (base 16),type\np,input,3100,u16\n", "p ir12544 uint16");
    assert_means("name,table,Address base 1,type\np,input,0x31,u16\n", "p ir48 uint16");
    assert_stops("name,table,Address (base 10),type\np,input,3100,u16\n", "zero-based or one");
    assert_stops("name,table,Address (dec/hex),type\np,input,100,u16\n", "hex or decimal");

    /* These look like references, but are protocol addresses on real devices. */
    assert_stops("name,address,type\np,30775,s32\n", "--numbering reference");
    assert_stops("name,address,type\na,40000,u16\nb,40001,u16\n", "--numbering");
    assert_stops(PLACED "\np,holding,30001,u16\n", "--numbering");
    assert_stops(PLACED "\np,input,12544,u16\n", "--numbering");
    assert_stops(PLACED "\np,holding,1,u16\n", "--numbering");
    assert_stops(PLACED "\na,coil,0,\nb,holding,40001,u16\n", "--numbering");
    assert_stops(PLACED "\na,holding,0x10,u16\nb,holding,20,u16\n", "--radix");
    options.numbering = SDT_FROM_ONE;
    assert_stops(PLACED "\np,holding,0,u16\n", "from 1 to 65536");
    options.numbering = SDT_BY_REFERENCE;
    assert_stops("name,address,type\np,401,u16\n", "is not an address");
}

static void two_address_columns_must_agree(void **state)
{
    (void)state;
    assert_means("Register,Name,Address (hex),Type\n30013,p,000C,float\n", "p ir12 float32");
    assert_stops("Register,Name,Address (hex),Type\n30013,p,000D,float\n", "not the same address");
    assert_means("Dec,Hex,Name,FC,Type\n16,0010,p,03,u16\n", "p hr16 uint16");
    assert_stops("Register,Offset,Name,Type\n40002,1,p,u16\n", "could be an address");
}

static void function_codes_give_the_table_and_the_access(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"03", "p hr0 uint16"},         {"0x04", "p ir0 uint16"},   {"3/6/16", "p hr0 uint16 rw"},
        {"03H 10H", "p hr0 uint16 rw"}, {"FC 6", "p hr0 uint16 w"}, {"3/4", "p hr0 uint16"},
        {"1/3", "!of one table"},       {"43", "!of one table"},
    };
    assert_each_means("name,address,type,function code\np,0x0,u16,", "\n", cases, COUNT(cases));
}

static void types_go_by_their_usual_names(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"U16", "p hr0 uint16"},
        {"WORD", "p hr0 uint16"},
        {"Unsigned 16-bit", "p hr0 uint16"},
        {"16 bit signed", "p hr0 int16"},
        {"16 bits unsigned", "p hr0 uint16"},
        {"INT32", "p hr0 int32"},
        {"DINT", "p hr0 int32"},
        {"INT32U", "p hr0 uint32"},
        {"float", "p hr0 float32"},
        {"REAL", "p hr0 float32"},
        {"Float64", "p hr0 float64"},
        {"uint64_t", "p hr0 uint64"},
        {"float CDAB", "p hr0 float32 CDAB"},
        {"bits:4-7", "p hr0 uint16 &00F0"},
        {"Bit 15", "p hr0 bool &8000"},
        {"INT", "p hr0 int16"},
        {"16 bit", "!say --type"},
        {"float16", "p hr0 float16"},
        {"SINT", "!not a known type"},
        {"U8", "p hr0 uint8 &00FF"},
        {"BCD", "!not a known type"},
        {"U32_LE", "!--order CDAB or --order DCBA"},
        {"int16be", "p hr0 int16"},
        {"floatbe", "p hr0 float32"},
        {"uint32sw", "p hr0 uint32 CDAB"},
        {">f", "p hr0 float32"},
        {">H", "p hr0 uint16"},
        {">h", "p hr0 int16"},
        {">8s", "p hr0 string[4]"},
        {">2f", "!not a known type"},
        {"<l", "!--order CDAB or --order DCBA"},
        {"string[2]", "p hr0 string[2]"},
        {"char[8]", "p hr0 string[4]"},
        {"bool (bit 1)", "p hr0 bool &0002"},
        {"s8", "p hr0 int8 &00FF"},
        {"enumeration", "p hr0 uint16"},
        {"2byte", "!say --type"},
        {"16BIT_FLAGS", "p hr0 uint16"},
        {"4bit", "p hr0 uint16 &000F"},
        {"BCD32", "p hr0 bcd32"},
        {"U48", "p hr0 uint48"},
        {"INT[16]", "!not a known type"},
        {"bits:16", "!not a known type"},
        {"bit", "!a bit of a register"},
        {"string", "!needs a length"},
        {"", "!say --type"},
    };
    assert_each_means(PLACED "\np,holding,0x0,", "\n", cases, COUNT(cases));
    assert_stops(PLACED "\np,input,0x0,bool\n", "write the table in full");
    assert_stops(PLACED "\np,input,0xFFFF,u32\n", "runs past");
    assert_means(PLACED "\np,coil,0x0,u16\nq,coil,0x1,\n", "q co1 bool");
    assert_noted("t.csv:2: note: left out");
    options.type = SDT_INT16;
    assert_means(PLACED "\na,input,0x0,\nb,input,0x1,u16\n", "a ir0 int16; b ir1 uint16");
}

static void lengths_are_held_against_the_types(void **state)
{
    (void)state;
    assert_means(PLACED ",words\np,input,0x0,unsigned,2\n", "p ir0 uint32");
    assert_means(PLACED ",size\na,input,0x0,u32,4\nb,input,0x2,string,8\n",
                 "a ir0 uint32; b ir2 string[4]");
    assert_means(PLACED ",size\na,input,0x0,u32,2\nb,input,0x2,string,8\n",
                 "a ir0 uint32; b ir2 string[8]");
    assert_stops(PLACED ",size\np,input,0x0,int,2\n", "--columns registers=5 or --columns bytes=5");
    assert_stops(ONE_ROW("registers", "2"), "a uint16 has a length of 1, not 2");
    assert_stops(PLACED "\na,input,0x0,u32\nb,input,0x1,u16\n", "3: this row overlaps the uint32");
    assert_means(PLACED "\na,input,0x0,u16\nb,input,0x0,bit:0\n", "a ir0 uint16; b ir0 bool &0001");
}

static void orders_are_read_or_noted(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"low_first", "p ir0 uint32 CDAB"}, {"Big-endian", "p ir0 uint32"},
        {"DCBA", "p ir0 uint32 DCBA"},      {"little endian", "!--order CDAB or --order DCBA"},
        {"yes", "!not an order"},           {"", "p ir0 uint32"},
    };
    assert_each_means(PLACED ",word order\np,input,0x0,u32,", "\n", cases, COUNT(cases));
    assert_noted("--order CDAB");
    options.order = SDT_DCBA;
    assert_means(PLACED "\na,input,0x0,u32\nb,input,0x2,u16\n", "a ir0 uint32 DCBA; b ir2 uint16");
}

static void an_order_that_may_swap_the_bytes_is_asked_about_at_any_width(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"byte order\np,input,0x0,u16,little endian", "!--order CDAB or --order DCBA"},
        {"byte order\np,input,0x0,u16,low first", "!--order CDAB or --order DCBA"},
        {"byte order\np,input,0x0,u32,LH", "!--order CDAB or --order DCBA"},
        {"endian,words\np,input,0x0,string,LSB first,4", "!--order CDAB or --order DCBA"},
        {"byte order\np,input,0x0,u32,low word first", "p ir0 uint32 CDAB"},
        {"word order\np,input,0x0,u16,little endian", "p ir0 uint16"},
        {"byte order\np,coil,0x0,,little endian", "p co0 bool"},
    };
    assert_each_means(PLACED ",", "\n", cases, COUNT(cases));
    options.order = SDT_DCBA;
    assert_means(ONE_ROW("byte order", "low first"), "p hr0 uint16 BADC");
    options.order = SDT_CDAB;
    assert_means(ONE_ROW("byte order", "low first"), "p hr0 uint16");
}

static void a_scale_is_taken_only_where_its_sense_is_clear(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"scale\np;input;0x0;u16;0,001", "p ir0 uint16 *0.001"},
        {"scale\np;input;0x0;u16;x0.01", "p ir0 uint16 *0.01"},
        {"scale\np;input;0x0;u16;/100", "p ir0 uint16 *0.01"},
        {"scale\np;input;0x0;u16;10^\u22122", "p ir0 uint16 *0.01"},
        {"scale\np;input;0x0;u16;10⁻²", "p ir0 uint16 *0.01"},
        {"unit\np;input;0x0;u16;10³ m³", "p ir0 uint16 *1000 m³"},
        {"scale\np;input;0x0;u16;2⁻⁸", "!is not a scale"},
        {"Divisor\np;input;0x0;u16;10^2", "!is not a plain number"},
        {"Decimals\np;input;0x0;u16;2 digits", "!is not a plain number"},
        {"Multiplier (1/n)\np;input;0x0;u16;10", "!--scale"},
        {"Scale (10^x)\np;input;0x0;u16;1", "!--scale"},
        {"scale\np;input;0x0;u16;1/3", "p ir0 uint16 *0.3333333333333333"},
        {"scale\np;input;0x0;u16;0.1 V", "p ir0 uint16 *0.1 V"},
        {"scale\np;input;0x0;u16;-", "p ir0 uint16"},
        {"Divisor\np;input;0x0;u16;100", "p ir0 uint16 *0.01"},
        {"Multiplier\np;input;0x0;u16;100", "p ir0 uint16 *100"},
        {"Decimals\np;input;0x0;u16;2", "p ir0 uint16 *0.01"},
        {"Exponent\np;input;0x0;u16;-1", "p ir0 uint16 *0.1"},
        {"unit\np;input;0x0;u16;0,01kWh", "p ir0 uint16 *0.01 kWh"},
        {"unit\np;input;0x0;u16;10 W", "p ir0 uint16 *10 W"},
        {"unit\np;input;0x0;u16;°C/10", "p ir0 uint16 *0.1 °C"},
        {"unit\np;input;0x0;u16;V (0.1)", "p ir0 uint16 *0.1 V"},
        {"unit\np;input;0x0;u16;1/min", "p ir0 uint16 1/min"},
        {"unit\np;input;0x0;u16;m3", "p ir0 uint16 m3"},
        {"scale;offset\np;input;0x0;u16;0,5;\u221240", "p ir0 uint16 *0.5 +-40"},
        {"scale;unit\np;input;0x0;u16;0.1;0.1V", "p ir0 uint16 *0.1 V"},
        {"scale\np;input;0x0;u16;100", "!--scale multiplier or --scale divisor"},
        {"Gain\np;input;0x0;u16;x10", "!--scale"},
        {"Scale factor\np;input;0x0;u16;-2", "!--scale exponent"},
        {"unit\np;input;0x0;u16;V*10", "!--scale"},
        {"Divisor\np;input;0x0;u16;1.000", "!--decimal point or --decimal comma"},
        {"Divisor\np;input;0x0;u16;0", "!cannot be a scale"},
        {"scale\np;input;0x0;u16;01.Jan", "!is not a scale"},
        {"scale\np;input;0x0;u16;0.1.1", "!is not a scale"},
        {"scale;unit\np;input;0x0;u16;10 mV;V", "!the scale is in mV"},
        {"scale;unit\np;input;0x0;u16;0.01;0.1V", "!keep one"},
        {"scale\np;coil;0x0;;0.1", "!cannot have a scale"},
        {"Wertigkeit\np;input;0x0;u16;0,1", "!--columns scale=5"},
    };
    assert_each_means("name;table;address;type;", "\n", cases, COUNT(cases));

    options.scaling = SDT_DIVISOR;
    options.mark = SDT_COMMA;
    assert_means(ONE_ROW("gain", "1.000"), "p hr0 uint16 *0.001");
    options.mark = SDT_POINT;
    assert_means(ONE_ROW("gain", "1.000"), "p hr0 uint16");
    assert_means(ONE_ROW("scale", "0.1"), "p hr0 uint16 *0.1");
    assert_noted("is taken to multiply");
    assert_means(ONE_ROW("note", "in steps of 0.1 V"), "p hr0 uint16");
    assert_noted("hints at a scale");
}

static void an_offset_that_is_only_told_in_words_is_reported(void **state)
{
    (void)state;
    static const char *const told[] = {
        "value - 40",  "Value-40",         "T = raw + 273.15", "(x - 1000) * 0.1",
        "Offset -40",  "offset: 40",       "offset of 100",    "with a -40 offset",
        "subtract 40", "minus 40 degrees", "Wert \u2212 40",   "reading \u2013 40",
    };
    static const char *const harmless[] = {
        "range -40 to 125", "value -40 to 125", "value -40..125", "max - 40",
        "RS-485 address",   "PV1 + PV2",        "offset voltage", "offset 0",
    };
    char table[256];

    for (size_t i = 0; i < COUNT(told); i++) {
        snprintf(table, sizeof table, ONE_ROW("scale,note", "0.1,%s"), told[i]);
        assert_means(table, "p hr0 uint16 *0.1");
        assert_noted("2: note: \"");
        assert_noted("hints at an offset");
    }
    for (size_t i = 0; i < COUNT(harmless); i++) {
        snprintf(table, sizeof table, ONE_ROW("note", "%s"), harmless[i]);
        assert_means(table, "p hr0 uint16");
        if (strstr(buf_text(&notes.text), "hints at an offset"))
            fail_msg("\"%s\" was taken for an offset", harmless[i]);
    }
    assert_means(PLACED "\nTemperature (value - 40),hr,0x0,u16\n", "temperatureValue40 hr0 uint16");
    assert_noted("hints at an offset");
    assert_means(ONE_ROW("offset,note", "-40,value - 40"), "p hr0 uint16 +-40");
    assert_null(strstr(buf_text(&notes.text), "hints at an offset"));
}

static void nothing_is_writable_unless_something_says_so(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"access\np,hr,0x0,u16,RO", "p hr0 uint16"},
        {"R/W\np,hr,0x0,u16,R", "p hr0 uint16"},
        {"R/W\np,hr,0x0,u16,W", "p hr0 uint16 w"},
        {"Mode\np,hr,0x0,u16,read / write", "p hr0 uint16 rw"},
        {"Writable\np,hr,0x0,u16,yes", "p hr0 uint16 rw"},
        {"Read only\np,hr,0x0,u16,yes", "p hr0 uint16"},
        {"access,min,max\np,hr,0x0,u16,rw,5,0xFF", "p hr0 uint16 >=5 <=255 rw"},
        {"access,min,max\np,hr,0x0,u16,rw,9,5", "!within these limits"},
        {"access,writable\np,hr,0x0,u16,r,yes", "!says both"},
        {"access\np,hr,0x0,u16,admin", "!not a known access"},
        {"access\np,input,0x0,u16,rw", "!cannot write to the table inputRegister"},
        {"access\np,hr,0x0,u16,", "p hr0 uint16"},
    };
    assert_each_means(PLACED ",", "\n", cases, COUNT(cases));
    assert_noted("--access rw");
    options.access = SDT_READ_WRITE;
    assert_means(PLACED ",access\na,hr,0x0,u16,\nb,hr,0x1,u16,r\nc,ir,0x0,u16,\n",
                 "a hr0 uint16 rw; b hr1 uint16; c ir0 uint16");
}

static void rows_that_have_slipped_are_refused(void **state)
{
    (void)state;
    assert_stops(ONE_ROW("scale,unit", "0,1,V"), "2: this row has 7 cells under 6 titles");
    assert_stops(ONE_ROW("scale,unit,note", "1,5,V"), "\"5\" is not a unit");
    assert_stops(ONE_ROW("scale", "0.1\nq,holding,0x1,u16"), "3: this row ends before");
    assert_stops(ONE_ROW("note", "\"open\nq,holding,0x1,u16,"), "2: a quotation mark");
    assert_stops(ONE_ROW("note", "\"\nq,holding,0x1,u16,\""), "2: a quotation mark");
    assert_stops(ONE_ROW("note", "\nq;holding;0x1;u16;"), "t.csv:3: ");
    assert_stops(ONE_ROW("note", "\"two\nlines\"\nq,holding,0xG,u16,"), "t.csv:4: \"0xG\"");

    assert_stops(ONE_ROW("note", "\nq,holding,0x1,BCD,"), "--skip-bad-rows");
    options.skip_bad_rows = true;
    assert_means(ONE_ROW("note", "\nq,holding,0x1,BCD,"), "p hr0 uint16");
    assert_noted("t.csv:3: note: left out, as \"BCD\"");
    options.skip_bad_rows = true;
    assert_stops(ONE_ROW("scale", "100"), "--scale");
}

static void names_become_valid_and_distinct(void **state)
{
    (void)state;
    assert_means("name,address\nPV array (Ø) Größe,10001\npv_ok,10002\nst,10003\nFan,10004\n"
                 "Fan,10005\n전압 1,10006\nReserved,10007\n",
                 "pvArrayOGrosse di0 bool; pv_ok di1 bool; stValue di2 bool; Fan di3 bool; "
                 "Fan_4 di4 bool; discreteInput5 di5 bool");
}

static void headings_give_the_module_and_the_table(void **state)
{
    (void)state;
    struct diag_list problems = {0};
    struct sdt_profile *profile =
        import("Input registers\nAddress,Description,Type\n0x0,Flow rate,u16\n"
               "Holding registers: set-up,,\n0x0,Limit,u16\n",
               &problems);

    assert_non_null(profile);
    assert_int_equal(point_named(profile, "inputRegisters", "flowRate")->table, SDT_INPUT_REGISTER);
    assert_int_equal(point_named(profile, "holdingRegistersSetUp", "Limit")->table,
                     SDT_HOLDING_REGISTER);
    sdt_profile_unref(profile);
    assert_stops("Address,Name,Type\nInput registers\n0x0,a,u16\nSettings\n0x1,b,u16\n",
                 "t.csv:5: nothing says which Modbus table");
}

static void columns_can_be_named_by_title_or_number(void **state)
{
    (void)state;
    const char *untitled = "30001,a,u16\n30002,b,s16\n";

    assert_stops(untitled, "--columns address=1");
    options.columns = "address=1,name=2,type=3";
    assert_means(untitled, "a ir0 uint16; b ir1 int16");
    options.columns = "address=Wo,name=was,type=3,ignore=Zahl";
    assert_means("Wo;Was;Wie;Zahl\n30001;a;u16;7\n", "a ir0 uint16");
    options.columns = "adress=1";
    assert_stops(untitled, "did you mean \"address\"?");
    options.columns = "scale=Gain";
    assert_stops(ONE_ROW("note", ""), "names no column");
    assert_stops(ONE_ROW("scale,decimals", "0.1,1"), "could give the scale; choose");
    assert_means(ONE_ROW("Default", "5"), "p hr0 uint16");
    assert_noted("not used: 5 \"Default\"");
    assert_means("Item,Address,Name,Type,Type\n1,0x0,p,Holding,u16\n", "p hr0 uint16");
}

static void whatever_is_assumed_or_left_out_is_noted(void **state)
{
    (void)state;
    static const char *const cases[][3] = {
        {ONE_ROW("note", "\xCF\xF3\xF1\xEA"), "p hr0 uint16", "2: note: this is not UTF-8"},
        {ONE_ROW("scale", "1\nq,holding,0x1,u16,n/a"), "p hr0 uint16; q hr1 uint16",
         "3: note: a row without a scale"},
        {ONE_ROW("unit", "[0.1V]"), "p hr0 uint16 [0.1V]", "hints at a scale"},
        {ONE_ROW("unit", "10 ms"), "p hr0 uint16 *10 ms", "taken as a scale of 10 and a unit"},
        {"q,holding,0x1,u16\n" ONE_ROW("note", ""), "p hr0 uint16", "1: note: left out"},
        {"Holding registers\nname,address,type\np,0x0,u16\n", "p hr0 uint16", "by the heading"},
        {"offset," PLACED "\n-40,p,hr,0x0,u16\n", "p hr0 uint16 +-40", "added after scaling"},
        {PLACED ",access\nBaud rate,hr,0x0,u16,rw\n", "baudRate hr0 uint16 rw", "off the bus"},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        assert_means(cases[i][0], cases[i][1]);
        assert_noted(cases[i][2]);
    }
    assert_means(ONE_ROW("multiplier,access", "0.1,rw"), "p hr0 uint16 *0.1 rw");
    assert_int_equal(notes.count, 0);
}

static void what_is_no_table_is_told_so(void **state)
{
    (void)state;
    assert_stops("", "no row has column titles");
    assert_stops(PLACED "\n", "holds addresses");
    assert_stops("PK\x03\x04", "save the table from a spreadsheet as CSV");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_way_it_was_saved_changes_nothing),
        cmocka_unit_test(addresses_that_say_their_form_need_no_option),
        cmocka_unit_test(addresses_that_could_mean_two_things_are_asked_about),
        cmocka_unit_test(two_address_columns_must_agree),
        cmocka_unit_test(function_codes_give_the_table_and_the_access),
        cmocka_unit_test(types_go_by_their_usual_names),
        cmocka_unit_test(lengths_are_held_against_the_types),
        cmocka_unit_test(orders_are_read_or_noted),
        cmocka_unit_test(an_order_that_may_swap_the_bytes_is_asked_about_at_any_width),
        cmocka_unit_test(a_scale_is_taken_only_where_its_sense_is_clear),
        cmocka_unit_test(an_offset_that_is_only_told_in_words_is_reported),
        cmocka_unit_test(nothing_is_writable_unless_something_says_so),
        cmocka_unit_test(rows_that_have_slipped_are_refused),
        cmocka_unit_test(names_become_valid_and_distinct),
        cmocka_unit_test(headings_give_the_module_and_the_table),
        cmocka_unit_test(columns_can_be_named_by_title_or_number),
        cmocka_unit_test(whatever_is_assumed_or_left_out_is_noted),
        cmocka_unit_test(what_is_no_table_is_told_so),
    };
    return cmocka_run_group_tests(tests, reset_import, reset_import);
}
