/* The names, order, types and scale factors are those of the SunSpec Alliance's model definitions,
 * against which tests/system/test_sunspec.py checks them. Padding at a model's end is left out. */
#include "sdt/sunspec/models.h"

#include <stdio.h>
#include <string.h>

#define POINT(name, type, factor, unit, label)                                                     \
    {                                                                                              \
        name, type, factor, unit, label, NULL, false                                               \
    }
#define POINT_WITH(name, type, factor, unit, label, keys)                                          \
    {                                                                                              \
        name, type, factor, unit, label, keys, false                                               \
    }
#define CONTROL(name, type, factor, unit, label, keys)                                             \
    {                                                                                              \
        name, type, factor, unit, label, keys, true                                                \
    }
#define FACTOR(name)                                                                               \
    {                                                                                              \
        name, FACTOR, NULL, NULL, NULL, NULL, false                                                \
    }

#define AC_EVENTS                                                                                  \
    "'0':'ground fault', '1':'DC voltage too high', '2':'AC switch open', '3':'DC switch open', "  \
    "'4':'grid disconnected', '5':'cabinet open', '6':'shut down by hand', '7':'too hot', "        \
    "'8':'frequency too high', '9':'frequency too low', '10':'AC voltage too high', '11':'AC "     \
    "voltage too low', '12':'string fuse blown', '13':'too cold', '14':'memory lost', "            \
    "'15':'self-test failed'"
#define DC_EVENTS                                                                                  \
    "'0':'ground fault', '1':'voltage too high', '3':'DC switch open', '5':'cabinet open', "       \
    "'6':'shut down by hand', '7':'too hot', '12':'fuse blown', '13':'too cold', '14':'memory "    \
    "lost', '15':'arc detected', '20':'self-test failed', '21':'voltage too low', '22':'current "  \
    "too high'"
#define METER_EVENTS                                                                               \
    "'2':'power failure', '3':'voltage too low', '4':'power factor too low', '5':'current too "    \
    "high', '6':'voltage too high', '7':'sensor missing'"
#define BATTERY_EVENTS                                                                             \
    "'0':'communication error', '1':'too hot', '2':'nearly too hot', '3':'too cold', '4':'nearly " \
    "too cold', '5':'charging current too high', '6':'charging current nearly too high', "         \
    "'7':'discharging current too high', '8':'discharging current nearly too high', '9':'voltage " \
    "too high', '10':'voltage nearly too high', '11':'voltage too low', '12':'voltage nearly too " \
    "low', '13':'charge too low', '14':'charge nearly too low', '15':'charge too high', "          \
    "'16':'charge nearly too high', '17':'voltage imbalance warning', '18':'temperature "          \
    "imbalance alarm', '19':'temperature imbalance warning', '20':'contactor error', '21':'fan "   \
    "error', '22':'ground fault', '23':'door open', '24':'current imbalance warning', "            \
    "'25':'other alarm', '26':'other warning', '28':'configuration alarm', '29':'configuration "   \
    "warning'"
#define ALARMS(bits) "'alarm':true, 'flags':{" bits "}"
#define CONNECTION "'flags':{'0':'connected', '1':'available', '2':'operating', '3':'test'}"

static const struct sunspec_point common[] = {
    POINT("Mn", TEXT16, NULL, NULL, "Manufacturer"),
    POINT("Md", TEXT16, NULL, NULL, "Model"),
    POINT("Opt", TEXT8, NULL, NULL, "Options"),
    POINT("Vr", TEXT8, NULL, NULL, "Firmware version"),
    POINT("SN", TEXT16, NULL, NULL, "Serial number"),
    POINT("DA", U16, NULL, NULL, "Modbus address"),
    {0},
};

static const struct sunspec_point inverter[] = {
    POINT("A", U16, "A_SF", "A", "Current"),
    POINT("AphA", U16, "A_SF", "A", "Current A"),
    POINT("AphB", U16, "A_SF", "A", "Current B"),
    POINT("AphC", U16, "A_SF", "A", "Current C"),
    FACTOR("A_SF"),
    POINT("PPVphAB", U16, "V_SF", "V", "Line voltage A-B"),
    POINT("PPVphBC", U16, "V_SF", "V", "Line voltage B-C"),
    POINT("PPVphCA", U16, "V_SF", "V", "Line voltage C-A"),
    POINT("PhVphA", U16, "V_SF", "V", "Voltage A"),
    POINT("PhVphB", U16, "V_SF", "V", "Voltage B"),
    POINT("PhVphC", U16, "V_SF", "V", "Voltage C"),
    FACTOR("V_SF"),
    POINT_WITH("W", S16, "W_SF", "W", "Power", "'key':true"),
    FACTOR("W_SF"),
    POINT("Hz", U16, "Hz_SF", "Hz", "Frequency"),
    FACTOR("Hz_SF"),
    POINT("VA", S16, "VA_SF", "VA", "Apparent power"),
    FACTOR("VA_SF"),
    POINT("VAr", S16, "VAr_SF", "var", "Reactive power"),
    FACTOR("VAr_SF"),
    POINT("PF", S16, "PF_SF", "%", "Power factor"),
    FACTOR("PF_SF"),
    POINT_WITH("WH", ACC32, "WH_SF", "Wh", "Energy produced", "'key':true"),
    FACTOR("WH_SF"),
    POINT("DCA", U16, "DCA_SF", "A", "DC current"),
    FACTOR("DCA_SF"),
    POINT("DCV", U16, "DCV_SF", "V", "DC voltage"),
    FACTOR("DCV_SF"),
    POINT("DCW", S16, "DCW_SF", "W", "DC power"),
    FACTOR("DCW_SF"),
    POINT("TmpCab", S16, "Tmp_SF", "°C", "Cabinet temperature"),
    POINT("TmpSnk", S16, "Tmp_SF", "°C", "Heat sink temperature"),
    POINT("TmpTrns", S16, "Tmp_SF", "°C", "Transformer temperature"),
    POINT("TmpOt", S16, "Tmp_SF", "°C", "Other temperature"),
    FACTOR("Tmp_SF"),
    POINT_WITH("St", U16, NULL, NULL, "State",
               "'enum':{'1':'off', '2':'sleeping', '3':'starting', '4':'tracking', "
               "'5':'throttled', '6':'shutting down', '7':'fault', '8':'standby'}, 'key':true"),
    POINT("StVnd", U16, NULL, NULL, "Vendor's state"),
    POINT_WITH("Evt1", U32, NULL, NULL, "Events", ALARMS(AC_EVENTS)),
    POINT("Evt2", U32, NULL, NULL, "Events 2"),
    POINT("EvtVnd1", U32, NULL, NULL, "Vendor's events 1"),
    POINT("EvtVnd2", U32, NULL, NULL, "Vendor's events 2"),
    POINT("EvtVnd3", U32, NULL, NULL, "Vendor's events 3"),
    POINT("EvtVnd4", U32, NULL, NULL, "Vendor's events 4"),
    {0},
};

static const struct sunspec_point nameplate[] = {
    POINT_WITH("DERTyp", U16, NULL, NULL, "Kind of plant",
               "'enum':{'4':'PV', '82':'PV and storage'}"),
    POINT("WRtg", U16, "WRtg_SF", "W", "Rated power"),
    FACTOR("WRtg_SF"),
    POINT("VARtg", U16, "VARtg_SF", "VA", "Rated apparent power"),
    FACTOR("VARtg_SF"),
    POINT("VArRtgQ1", S16, "VArRtg_SF", "var", "Rated reactive power Q1"),
    POINT("VArRtgQ2", S16, "VArRtg_SF", "var", "Rated reactive power Q2"),
    POINT("VArRtgQ3", S16, "VArRtg_SF", "var", "Rated reactive power Q3"),
    POINT("VArRtgQ4", S16, "VArRtg_SF", "var", "Rated reactive power Q4"),
    FACTOR("VArRtg_SF"),
    POINT("ARtg", U16, "ARtg_SF", "A", "Rated current"),
    FACTOR("ARtg_SF"),
    POINT("PFRtgQ1", S16, "PFRtg_SF", NULL, "Minimum power factor Q1"),
    POINT("PFRtgQ2", S16, "PFRtg_SF", NULL, "Minimum power factor Q2"),
    POINT("PFRtgQ3", S16, "PFRtg_SF", NULL, "Minimum power factor Q3"),
    POINT("PFRtgQ4", S16, "PFRtg_SF", NULL, "Minimum power factor Q4"),
    FACTOR("PFRtg_SF"),
    POINT("WHRtg", U16, "WHRtg_SF", "Wh", "Rated energy"),
    FACTOR("WHRtg_SF"),
    POINT("AhrRtg", U16, "AhrRtg_SF", "Ah", "Rated charge"),
    FACTOR("AhrRtg_SF"),
    POINT("MaxChaRte", U16, "MaxChaRte_SF", "W", "Maximum charging power"),
    FACTOR("MaxChaRte_SF"),
    POINT("MaxDisChaRte", U16, "MaxDisChaRte_SF", "W", "Maximum discharging power"),
    FACTOR("MaxDisChaRte_SF"),
    {0},
};

/* These are the grid operator's to set, so they are not controls. */
static const struct sunspec_point settings[] = {
    POINT("WMax", U16, "WMax_SF", "W", "Power limit"),
    POINT("VRef", U16, "VRef_SF", "V", "Reference voltage"),
    POINT("VRefOfs", S16, "VRefOfs_SF", "V", "Voltage offset"),
    POINT("VMax", U16, "VMinMax_SF", "V", "Highest voltage"),
    POINT("VMin", U16, "VMinMax_SF", "V", "Lowest voltage"),
    POINT("VAMax", U16, "VAMax_SF", "VA", "Apparent power limit"),
    POINT("VArMaxQ1", S16, "VArMax_SF", "var", "Reactive power limit Q1"),
    POINT("VArMaxQ2", S16, "VArMax_SF", "var", "Reactive power limit Q2"),
    POINT("VArMaxQ3", S16, "VArMax_SF", "var", "Reactive power limit Q3"),
    POINT("VArMaxQ4", S16, "VArMax_SF", "var", "Reactive power limit Q4"),
    POINT("WGra", U16, "WGra_SF", "%/s", "Ramp rate"),
    POINT("PFMinQ1", S16, "PFMin_SF", NULL, "Minimum power factor Q1"),
    POINT("PFMinQ2", S16, "PFMin_SF", NULL, "Minimum power factor Q2"),
    POINT("PFMinQ3", S16, "PFMin_SF", NULL, "Minimum power factor Q3"),
    POINT("PFMinQ4", S16, "PFMin_SF", NULL, "Minimum power factor Q4"),
    POINT_WITH("VArAct", U16, NULL, NULL, "Reactive power on reversal",
               "'enum':{'1':'switch', '2':'maintain'}"),
    POINT_WITH("ClcTotVA", U16, NULL, NULL, "Sum of apparent power",
               "'enum':{'1':'vector', '2':'arithmetic'}"),
    POINT("MaxRmpRte", U16, "MaxRmpRte_SF", "%", "Fastest ramp"),
    POINT("ECPNomHz", U16, "ECPNomHz_SF", "Hz", "Nominal frequency"),
    POINT_WITH("ConnPh", U16, NULL, NULL, "Connected phase", "'enum':{'1':'A', '2':'B', '3':'C'}"),
    FACTOR("WMax_SF"),
    FACTOR("VRef_SF"),
    FACTOR("VRefOfs_SF"),
    FACTOR("VMinMax_SF"),
    FACTOR("VAMax_SF"),
    FACTOR("VArMax_SF"),
    FACTOR("WGra_SF"),
    FACTOR("PFMin_SF"),
    FACTOR("MaxRmpRte_SF"),
    FACTOR("ECPNomHz_SF"),
    {0},
};

static const struct sunspec_point status[] = {
    POINT_WITH("PVConn", U16, NULL, NULL, "PV connection", CONNECTION),
    POINT_WITH("StorConn", U16, NULL, NULL, "Storage connection", CONNECTION),
    POINT("ECPConn", U16, NULL, NULL, "Grid connection"),
    POINT("ActWh", ACC64, NULL, "Wh", "Lifetime energy"),
    POINT("ActVAh", ACC64, NULL, "VAh", "Lifetime apparent energy"),
    POINT("ActVArhQ1", ACC64, NULL, "varh", "Lifetime reactive energy Q1"),
    POINT("ActVArhQ2", ACC64, NULL, "varh", "Lifetime reactive energy Q2"),
    POINT("ActVArhQ3", ACC64, NULL, "varh", "Lifetime reactive energy Q3"),
    POINT("ActVArhQ4", ACC64, NULL, "varh", "Lifetime reactive energy Q4"),
    POINT("VArAval", S16, "VArAval_SF", "var", "Available reactive power"),
    FACTOR("VArAval_SF"),
    POINT("WAval", U16, "WAval_SF", "W", "Available power"),
    FACTOR("WAval_SF"),
    POINT("StSetLimMsk", U32, NULL, NULL, "Limits reached"),
    POINT("StActCtl", U32, NULL, NULL, "Active controls"),
    POINT("TmSrc", TEXT4, NULL, NULL, "Time source"),
    POINT("Tms", U32, NULL, "s", "Time stamp"),
    POINT("RtSt", U16, NULL, NULL, "Ride-through state"),
    POINT("Ris", U16, "Ris_SF", "Ω", "Insulation resistance"),
    FACTOR("Ris_SF"),
    {0},
};

static const struct sunspec_point controls[] = {
    CONTROL("Conn_WinTms", U16, NULL, "s", "Connection: time window", NULL),
    CONTROL("Conn_RvrtTms", U16, NULL, "s", "Connection: reverts after", NULL),
    CONTROL("Conn", U16, NULL, NULL, "Connection", "'enum':{'0':'disconnect', '1':'connect'}"),
    CONTROL("WMaxLimPct", U16, "WMaxLimPct_SF", "%", "Power limit", "'min':0, 'max':100"),
    CONTROL("WMaxLimPct_WinTms", U16, NULL, "s", "Power limit: time window", NULL),
    CONTROL("WMaxLimPct_RvrtTms", U16, NULL, "s", "Power limit: reverts after", NULL),
    CONTROL("WMaxLimPct_RmpTms", U16, NULL, "s", "Power limit: ramp time", NULL),
    CONTROL("WMaxLim_Ena", U16, NULL, NULL, "Power limit: enabled",
            "'enum':{'0':'disabled', '1':'enabled'}"),
    CONTROL("OutPFSet", S16, "OutPFSet_SF", NULL, "Fixed power factor", "'min':-1, 'max':1"),
    CONTROL("OutPFSet_WinTms", U16, NULL, "s", "Fixed power factor: time window", NULL),
    CONTROL("OutPFSet_RvrtTms", U16, NULL, "s", "Fixed power factor: reverts after", NULL),
    CONTROL("OutPFSet_RmpTms", U16, NULL, "s", "Fixed power factor: ramp time", NULL),
    CONTROL("OutPFSet_Ena", U16, NULL, NULL, "Fixed power factor: enabled",
            "'enum':{'0':'disabled', '1':'enabled'}"),
    CONTROL("VArWMaxPct", S16, "VArPct_SF", "%", "Reactive power, of maximum power",
            "'min':-100, 'max':100"),
    CONTROL("VArMaxPct", S16, "VArPct_SF", "%", "Reactive power, of its limit",
            "'min':-100, 'max':100"),
    CONTROL("VArAvalPct", S16, "VArPct_SF", "%", "Reactive power, of what is available",
            "'min':-100, 'max':100"),
    CONTROL("VArPct_WinTms", U16, NULL, "s", "Reactive power: time window", NULL),
    CONTROL("VArPct_RvrtTms", U16, NULL, "s", "Reactive power: reverts after", NULL),
    CONTROL("VArPct_RmpTms", U16, NULL, "s", "Reactive power: ramp time", NULL),
    CONTROL("VArPct_Mod", U16, NULL, NULL, "Reactive power: mode",
            "'enum':{'0':'none', '1':'of maximum power', '2':'of its limit', '3':'of what is "
            "available'}"),
    CONTROL("VArPct_Ena", U16, NULL, NULL, "Reactive power: enabled",
            "'enum':{'0':'disabled', '1':'enabled'}"),
    FACTOR("WMaxLimPct_SF"),
    FACTOR("OutPFSet_SF"),
    FACTOR("VArPct_SF"),
    {0},
};

static const struct sunspec_point storage[] = {
    CONTROL("WChaMax", U16, "WChaMax_SF", "W", "Maximum charging power", NULL),
    CONTROL("WChaGra", U16, "WChaDisChaGra_SF", "%/s", "Charging ramp", "'min':0, 'max':100"),
    CONTROL("WDisChaGra", U16, "WChaDisChaGra_SF", "%/s", "Discharging ramp", "'min':0, 'max':100"),
    CONTROL("StorCtl_Mod", U16, NULL, NULL, "Limits in force",
            "'enum':{'0':'none', '1':'charging', '2':'discharging', '3':'both'}"),
    CONTROL("VAChaMax", U16, "VAChaMax_SF", "VA", "Maximum apparent charging power", NULL),
    CONTROL("MinRsvPct", U16, "MinRsvPct_SF", "%", "Reserve", "'min':0, 'max':100"),
    POINT_WITH("ChaState", U16, "ChaState_SF", "%", "State of charge", "'key':true"),
    POINT("StorAval", U16, "StorAval_SF", "Ah", "Available charge"),
    POINT("InBatV", U16, "InBatV_SF", "V", "Battery voltage"),
    POINT_WITH("ChaSt", U16, NULL, NULL, "Charging state",
               "'enum':{'1':'off', '2':'empty', '3':'discharging', '4':'charging', '5':'full', "
               "'6':'holding', '7':'testing'}"),
    CONTROL("OutWRte", S16, "InOutWRte_SF", "%", "Discharging limit", "'min':-100, 'max':100"),
    CONTROL("InWRte", S16, "InOutWRte_SF", "%", "Charging limit", "'min':-100, 'max':100"),
    CONTROL("InOutWRte_WinTms", U16, NULL, "s", "Limits: time window", NULL),
    CONTROL("InOutWRte_RvrtTms", U16, NULL, "s", "Limits: reverts after", NULL),
    CONTROL("InOutWRte_RmpTms", U16, NULL, "s", "Limits: ramp time", NULL),
    CONTROL("ChaGriSet", U16, NULL, NULL, "Charging source", "'enum':{'0':'PV', '1':'grid'}"),
    FACTOR("WChaMax_SF"),
    FACTOR("WChaDisChaGra_SF"),
    FACTOR("VAChaMax_SF"),
    FACTOR("MinRsvPct_SF"),
    FACTOR("ChaState_SF"),
    FACTOR("StorAval_SF"),
    FACTOR("InBatV_SF"),
    FACTOR("InOutWRte_SF"),
    {0},
};

static const struct sunspec_point mppt[] = {
    FACTOR("DCA_SF"),
    FACTOR("DCV_SF"),
    FACTOR("DCW_SF"),
    FACTOR("DCWH_SF"),
    POINT_WITH("Evt", U32, NULL, NULL, "Events", ALARMS(DC_EVENTS)),
    POINT("N", U16, NULL, NULL, "Trackers"),
    POINT("TmsPer", U16, NULL, NULL, "Time stamp period"),
    {0},
};

static const struct sunspec_point tracker[] = {
    POINT("ID", U16, NULL, NULL, "Number"),
    POINT("IDStr", TEXT8, NULL, NULL, "Name"),
    POINT("DCA", U16, "DCA_SF", "A", "DC current"),
    POINT("DCV", U16, "DCV_SF", "V", "DC voltage"),
    POINT("DCW", U16, "DCW_SF", "W", "DC power"),
    POINT("DCWH", ACC32, "DCWH_SF", "Wh", "DC energy"),
    POINT("Tms", U32, NULL, "s", "Time stamp"),
    POINT("Tmp", S16, NULL, "°C", "Temperature"),
    POINT_WITH("DCSt", U16, NULL, NULL, "State",
               "'enum':{'1':'off', '2':'sleeping', '3':'starting', '4':'tracking', "
               "'5':'throttled', '6':'shutting down', '7':'fault', '8':'standby', '9':'test'}"),
    POINT_WITH("DCEvt", U32, NULL, NULL, "Events", ALARMS(DC_EVENTS)),
    {0},
};

static const struct sunspec_point meter[] = {
    POINT("A", S16, "A_SF", "A", "Current"),
    POINT("AphA", S16, "A_SF", "A", "Current A"),
    POINT("AphB", S16, "A_SF", "A", "Current B"),
    POINT("AphC", S16, "A_SF", "A", "Current C"),
    FACTOR("A_SF"),
    POINT("PhV", S16, "V_SF", "V", "Voltage"),
    POINT("PhVphA", S16, "V_SF", "V", "Voltage A"),
    POINT("PhVphB", S16, "V_SF", "V", "Voltage B"),
    POINT("PhVphC", S16, "V_SF", "V", "Voltage C"),
    POINT("PPV", S16, "V_SF", "V", "Line voltage"),
    POINT("PhVphAB", S16, "V_SF", "V", "Line voltage A-B"),
    POINT("PhVphBC", S16, "V_SF", "V", "Line voltage B-C"),
    POINT("PhVphCA", S16, "V_SF", "V", "Line voltage C-A"),
    FACTOR("V_SF"),
    POINT("Hz", S16, "Hz_SF", "Hz", "Frequency"),
    FACTOR("Hz_SF"),
    POINT_WITH("W", S16, "W_SF", "W", "Power", "'key':true"),
    POINT("WphA", S16, "W_SF", "W", "Power A"),
    POINT("WphB", S16, "W_SF", "W", "Power B"),
    POINT("WphC", S16, "W_SF", "W", "Power C"),
    FACTOR("W_SF"),
    POINT("VA", S16, "VA_SF", "VA", "Apparent power"),
    POINT("VAphA", S16, "VA_SF", "VA", "Apparent power A"),
    POINT("VAphB", S16, "VA_SF", "VA", "Apparent power B"),
    POINT("VAphC", S16, "VA_SF", "VA", "Apparent power C"),
    FACTOR("VA_SF"),
    POINT("VAR", S16, "VAR_SF", "var", "Reactive power"),
    POINT("VARphA", S16, "VAR_SF", "var", "Reactive power A"),
    POINT("VARphB", S16, "VAR_SF", "var", "Reactive power B"),
    POINT("VARphC", S16, "VAR_SF", "var", "Reactive power C"),
    FACTOR("VAR_SF"),
    POINT("PF", S16, "PF_SF", "%", "Power factor"),
    POINT("PFphA", S16, "PF_SF", "%", "Power factor A"),
    POINT("PFphB", S16, "PF_SF", "%", "Power factor B"),
    POINT("PFphC", S16, "PF_SF", "%", "Power factor C"),
    FACTOR("PF_SF"),
    POINT_WITH("TotWhExp", ACC32, "TotWh_SF", "Wh", "Energy exported", "'key':true"),
    POINT("TotWhExpPhA", ACC32, "TotWh_SF", "Wh", "Energy exported A"),
    POINT("TotWhExpPhB", ACC32, "TotWh_SF", "Wh", "Energy exported B"),
    POINT("TotWhExpPhC", ACC32, "TotWh_SF", "Wh", "Energy exported C"),
    POINT_WITH("TotWhImp", ACC32, "TotWh_SF", "Wh", "Energy imported", "'key':true"),
    POINT("TotWhImpPhA", ACC32, "TotWh_SF", "Wh", "Energy imported A"),
    POINT("TotWhImpPhB", ACC32, "TotWh_SF", "Wh", "Energy imported B"),
    POINT("TotWhImpPhC", ACC32, "TotWh_SF", "Wh", "Energy imported C"),
    FACTOR("TotWh_SF"),
    POINT("TotVAhExp", ACC32, "TotVAh_SF", "VAh", "Apparent energy exported"),
    POINT("TotVAhExpPhA", ACC32, "TotVAh_SF", "VAh", "Apparent energy exported A"),
    POINT("TotVAhExpPhB", ACC32, "TotVAh_SF", "VAh", "Apparent energy exported B"),
    POINT("TotVAhExpPhC", ACC32, "TotVAh_SF", "VAh", "Apparent energy exported C"),
    POINT("TotVAhImp", ACC32, "TotVAh_SF", "VAh", "Apparent energy imported"),
    POINT("TotVAhImpPhA", ACC32, "TotVAh_SF", "VAh", "Apparent energy imported A"),
    POINT("TotVAhImpPhB", ACC32, "TotVAh_SF", "VAh", "Apparent energy imported B"),
    POINT("TotVAhImpPhC", ACC32, "TotVAh_SF", "VAh", "Apparent energy imported C"),
    FACTOR("TotVAh_SF"),
    POINT("TotVArhImpQ1", ACC32, "TotVArh_SF", "varh", "Reactive energy imported Q1"),
    POINT("TotVArhImpQ1PhA", ACC32, "TotVArh_SF", "varh", "Reactive energy imported Q1 A"),
    POINT("TotVArhImpQ1PhB", ACC32, "TotVArh_SF", "varh", "Reactive energy imported Q1 B"),
    POINT("TotVArhImpQ1PhC", ACC32, "TotVArh_SF", "varh", "Reactive energy imported Q1 C"),
    POINT("TotVArhImpQ2", ACC32, "TotVArh_SF", "varh", "Reactive energy imported Q2"),
    POINT("TotVArhImpQ2PhA", ACC32, "TotVArh_SF", "varh", "Reactive energy imported Q2 A"),
    POINT("TotVArhImpQ2PhB", ACC32, "TotVArh_SF", "varh", "Reactive energy imported Q2 B"),
    POINT("TotVArhImpQ2PhC", ACC32, "TotVArh_SF", "varh", "Reactive energy imported Q2 C"),
    POINT("TotVArhExpQ3", ACC32, "TotVArh_SF", "varh", "Reactive energy exported Q3"),
    POINT("TotVArhExpQ3PhA", ACC32, "TotVArh_SF", "varh", "Reactive energy exported Q3 A"),
    POINT("TotVArhExpQ3PhB", ACC32, "TotVArh_SF", "varh", "Reactive energy exported Q3 B"),
    POINT("TotVArhExpQ3PhC", ACC32, "TotVArh_SF", "varh", "Reactive energy exported Q3 C"),
    POINT("TotVArhExpQ4", ACC32, "TotVArh_SF", "varh", "Reactive energy exported Q4"),
    POINT("TotVArhExpQ4PhA", ACC32, "TotVArh_SF", "varh", "Reactive energy exported Q4 A"),
    POINT("TotVArhExpQ4PhB", ACC32, "TotVArh_SF", "varh", "Reactive energy exported Q4 B"),
    POINT("TotVArhExpQ4PhC", ACC32, "TotVArh_SF", "varh", "Reactive energy exported Q4 C"),
    FACTOR("TotVArh_SF"),
    POINT_WITH("Evt", U32, NULL, NULL, "Events", ALARMS(METER_EVENTS)),
    {0},
};

static const struct sunspec_point der_ac[] = {
    POINT_WITH("ACType", U16, NULL, NULL, "Wiring",
               "'enum':{'0':'single phase', '1':'split phase', '2':'three phase'}"),
    POINT_WITH("St", U16, NULL, NULL, "State", "'enum':{'0':'off', '1':'on'}"),
    POINT_WITH("InvSt", U16, NULL, NULL, "Inverter state",
               "'enum':{'0':'off', '1':'sleeping', '2':'starting', '3':'running', '4':'throttled', "
               "'5':'shutting down', '6':'fault', '7':'standby'}"),
    POINT_WITH("ConnSt", U16, NULL, NULL, "Grid connection",
               "'enum':{'0':'disconnected', '1':'connected'}"),
    POINT_WITH("Alrm", U32, NULL, NULL, "Alarms",
               ALARMS(AC_EVENTS ", '16':'maker-specific alarm'")),
    POINT("DERMode", U32, NULL, NULL, "Mode"),
    POINT_WITH("W", S16, "W_SF", "W", "Power", "'key':true"),
    POINT("VA", S16, "VA_SF", "VA", "Apparent power"),
    POINT("Var", S16, "Var_SF", "var", "Reactive power"),
    POINT("PF", S16, "PF_SF", NULL, "Power factor"),
    POINT("A", S16, "A_SF", "A", "Current"),
    POINT("LLV", U16, "V_SF", "V", "Line voltage"),
    POINT("LNV", U16, "V_SF", "V", "Voltage"),
    POINT("Hz", U32, "Hz_SF", "Hz", "Frequency"),
    POINT("TotWhInj", U64, "TotWh_SF", "Wh", "Energy injected"),
    POINT("TotWhAbs", U64, "TotWh_SF", "Wh", "Energy absorbed"),
    POINT("TotVarhInj", U64, "TotVarh_SF", "varh", "Reactive energy injected"),
    POINT("TotVarhAbs", U64, "TotVarh_SF", "varh", "Reactive energy absorbed"),
    POINT("TmpAmb", S16, "Tmp_SF", "°C", "Ambient temperature"),
    POINT("TmpCab", S16, "Tmp_SF", "°C", "Cabinet temperature"),
    POINT("TmpSnk", S16, "Tmp_SF", "°C", "Heat sink temperature"),
    POINT("TmpTrns", S16, "Tmp_SF", "°C", "Transformer temperature"),
    POINT("TmpSw", S16, "Tmp_SF", "°C", "Switch temperature"),
    POINT("TmpOt", S16, "Tmp_SF", "°C", "Other temperature"),
    POINT("WL1", S16, "W_SF", "W", "Power L1"),
    POINT("VAL1", S16, "VA_SF", "VA", "Apparent power L1"),
    POINT("VarL1", S16, "Var_SF", "var", "Reactive power L1"),
    POINT("PFL1", S16, "PF_SF", NULL, "Power factor L1"),
    POINT("AL1", S16, "A_SF", "A", "Current L1"),
    POINT("VL1L2", U16, "V_SF", "V", "Line voltage L1-L2"),
    POINT("VL1", U16, "V_SF", "V", "Voltage L1"),
    POINT("TotWhInjL1", U64, "TotWh_SF", "Wh", "Energy injected L1"),
    POINT("TotWhAbsL1", U64, "TotWh_SF", "Wh", "Energy absorbed L1"),
    POINT("TotVarhInjL1", U64, "TotVarh_SF", "varh", "Reactive energy injected L1"),
    POINT("TotVarhAbsL1", U64, "TotVarh_SF", "varh", "Reactive energy absorbed L1"),
    POINT("WL2", S16, "W_SF", "W", "Power L2"),
    POINT("VAL2", S16, "VA_SF", "VA", "Apparent power L2"),
    POINT("VarL2", S16, "Var_SF", "var", "Reactive power L2"),
    POINT("PFL2", S16, "PF_SF", NULL, "Power factor L2"),
    POINT("AL2", S16, "A_SF", "A", "Current L2"),
    POINT("VL2L3", U16, "V_SF", "V", "Line voltage L2-L3"),
    POINT("VL2", U16, "V_SF", "V", "Voltage L2"),
    POINT("TotWhInjL2", U64, "TotWh_SF", "Wh", "Energy injected L2"),
    POINT("TotWhAbsL2", U64, "TotWh_SF", "Wh", "Energy absorbed L2"),
    POINT("TotVarhInjL2", U64, "TotVarh_SF", "varh", "Reactive energy injected L2"),
    POINT("TotVarhAbsL2", U64, "TotVarh_SF", "varh", "Reactive energy absorbed L2"),
    POINT("WL3", S16, "W_SF", "W", "Power L3"),
    POINT("VAL3", S16, "VA_SF", "VA", "Apparent power L3"),
    POINT("VarL3", S16, "Var_SF", "var", "Reactive power L3"),
    POINT("PFL3", S16, "PF_SF", NULL, "Power factor L3"),
    POINT("AL3", S16, "A_SF", "A", "Current L3"),
    POINT("VL3L1", U16, "V_SF", "V", "Line voltage L3-L1"),
    POINT("VL3", U16, "V_SF", "V", "Voltage L3"),
    POINT("TotWhInjL3", U64, "TotWh_SF", "Wh", "Energy injected L3"),
    POINT("TotWhAbsL3", U64, "TotWh_SF", "Wh", "Energy absorbed L3"),
    POINT("TotVarhInjL3", U64, "TotVarh_SF", "varh", "Reactive energy injected L3"),
    POINT("TotVarhAbsL3", U64, "TotVarh_SF", "varh", "Reactive energy absorbed L3"),
    POINT("ThrotPct", U16, NULL, "%", "Throttling"),
    POINT("ThrotSrc", U32, NULL, NULL, "Causes of throttling"),
    FACTOR("A_SF"),
    FACTOR("V_SF"),
    FACTOR("Hz_SF"),
    FACTOR("W_SF"),
    FACTOR("PF_SF"),
    FACTOR("VA_SF"),
    FACTOR("Var_SF"),
    FACTOR("TotWh_SF"),
    FACTOR("TotVarh_SF"),
    FACTOR("Tmp_SF"),
    POINT("MnAlrmInfo", TEXT32, NULL, NULL, "Vendor's alarm text"),
    {0},
};

static const struct sunspec_point der_storage[] = {
    POINT("WHRtg", U16, "WH_SF", "Wh", "Rated energy"),
    POINT("WHAvail", U16, "WH_SF", "Wh", "Available energy"),
    POINT_WITH("SoC", U16, "Pct_SF", "%", "State of charge", "'key':true"),
    POINT("SoH", U16, "Pct_SF", "%", "State of health"),
    POINT_WITH("Sta", U16, NULL, NULL, "State", "'enum':{'0':'OK', '1':'warning', '2':'error'}"),
    FACTOR("WH_SF"),
    FACTOR("Pct_SF"),
    {0},
};

static const struct sunspec_point der_dc[] = {
    POINT_WITH("PrtAlrms", U32, NULL, NULL, "Ports with alarms", "'alarm':true"),
    POINT("NPrt", U16, NULL, NULL, "Ports"),
    POINT("DCA", S16, "DCA_SF", "A", "DC current"),
    POINT("DCW", S16, "DCW_SF", "W", "DC power"),
    POINT("DCWhInj", U64, "DCWH_SF", "Wh", "DC energy injected"),
    POINT("DCWhAbs", U64, "DCWH_SF", "Wh", "DC energy absorbed"),
    FACTOR("DCA_SF"),
    FACTOR("DCV_SF"),
    FACTOR("DCW_SF"),
    FACTOR("DCWH_SF"),
    FACTOR("Tmp_SF"),
    {0},
};

static const struct sunspec_point dc_port[] = {
    POINT_WITH("PrtTyp", U16, NULL, NULL, "Kind of port",
               "'enum':{'0':'PV', '1':'storage', '2':'vehicle', '3':'injecting', '4':'absorbing', "
               "'5':'two-way', '6':'DC to DC'}"),
    POINT("ID", U16, NULL, NULL, "Number"),
    POINT("IDStr", TEXT8, NULL, NULL, "Name"),
    POINT("DCA", S16, "DCA_SF", "A", "DC current"),
    POINT("DCV", U16, "DCV_SF", "V", "DC voltage"),
    POINT("DCW", S16, "DCW_SF", "W", "DC power"),
    POINT("DCWhInj", U64, "DCWH_SF", "Wh", "DC energy injected"),
    POINT("DCWhAbs", U64, "DCWH_SF", "Wh", "DC energy absorbed"),
    POINT("Tmp", S16, "Tmp_SF", "°C", "Temperature"),
    POINT_WITH("DCSta", U16, NULL, NULL, "State",
               "'enum':{'0':'off', '1':'on', '2':'warning', '3':'error'}"),
    POINT_WITH("DCAlrm", U32, NULL, NULL, "Alarms", ALARMS(DC_EVENTS)),
    {0},
};

static const struct sunspec_point battery[] = {
    POINT("AHRtg", U16, "AHRtg_SF", "Ah", "Rated charge"),
    POINT("WHRtg", U16, "WHRtg_SF", "Wh", "Rated energy"),
    POINT("WChaRteMax", U16, "WChaDisChaMax_SF", "W", "Maximum charging power"),
    POINT("WDisChaRteMax", U16, "WChaDisChaMax_SF", "W", "Maximum discharging power"),
    POINT("DisChaRte", U16, "DisChaRte_SF", "%", "Self-discharge"),
    POINT("SoCMax", U16, "SoC_SF", "%", "Highest state of charge"),
    POINT("SoCMin", U16, "SoC_SF", "%", "Lowest state of charge"),
    CONTROL("SocRsvMax", U16, "SoC_SF", "%", "Upper reserve", "'min':0, 'max':100"),
    CONTROL("SoCRsvMin", U16, "SoC_SF", "%", "Lower reserve", "'min':0, 'max':100"),
    POINT_WITH("SoC", U16, "SoC_SF", "%", "State of charge", "'key':true"),
    POINT("DoD", U16, "DoD_SF", "%", "Depth of discharge"),
    POINT("SoH", U16, "SoH_SF", "%", "State of health"),
    POINT("NCyc", U32, NULL, NULL, "Cycles"),
    POINT_WITH("ChaSt", U16, NULL, NULL, "Charging state",
               "'enum':{'1':'off', '2':'empty', '3':'discharging', '4':'charging', '5':'full', "
               "'6':'holding', '7':'testing'}"),
    POINT_WITH("LocRemCtl", U16, NULL, NULL, "Controlled from",
               "'enum':{'0':'remote', '1':'local'}"),
    POINT("Hb", U16, NULL, NULL, "Battery's heartbeat"),
    CONTROL("CtrlHb", U16, NULL, NULL, "Controller's heartbeat", NULL),
    CONTROL("AlmRst", U16, NULL, NULL, "Reset alarms", "'min':0, 'max':1"),
    POINT_WITH(
        "Typ", U16, NULL, NULL, "Chemistry",
        "'enum':{'0':'unknown', '1':'lead acid', '2':'nickel metal hydride', '3':'nickel cadmium', "
        "'4':'lithium ion', '5':'carbon zinc', '6':'zinc chloride', '7':'alkaline', "
        "'8':'rechargeable alkaline', '9':'sodium sulfur', '10':'flow', '99':'other'}"),
    POINT_WITH("State", U16, NULL, NULL, "State",
               "'enum':{'1':'disconnected', '2':'initializing', '3':'connected', '4':'standby', "
               "'5':'charge protection', '6':'suspending', '99':'fault'}"),
    POINT("StateVnd", U16, NULL, NULL, "Vendor's state"),
    POINT("WarrDt", U32, NULL, NULL, "Warranty date, in days from 2000"),
    POINT_WITH("Evt1", U32, NULL, NULL, "Events", ALARMS(BATTERY_EVENTS)),
    POINT("Evt2", U32, NULL, NULL, "Events 2"),
    POINT("EvtVnd1", U32, NULL, NULL, "Vendor's events 1"),
    POINT("EvtVnd2", U32, NULL, NULL, "Vendor's events 2"),
    POINT("V", U16, "V_SF", "V", "Voltage"),
    POINT("VMax", U16, "V_SF", "V", "Highest voltage"),
    POINT("VMin", U16, "V_SF", "V", "Lowest voltage"),
    POINT("CellVMax", U16, "CellV_SF", "V", "Highest cell voltage"),
    POINT("CellVMaxStr", U16, NULL, NULL, "String of the highest cell"),
    POINT("CellVMaxMod", U16, NULL, NULL, "Module of the highest cell"),
    POINT("CellVMin", U16, "CellV_SF", "V", "Lowest cell voltage"),
    POINT("CellVMinStr", U16, NULL, NULL, "String of the lowest cell"),
    POINT("CellVMinMod", U16, NULL, NULL, "Module of the lowest cell"),
    POINT("CellVAvg", U16, "CellV_SF", "V", "Mean cell voltage"),
    POINT("A", S16, "A_SF", "A", "Current"),
    POINT("AChaMax", U16, "AMax_SF", "A", "Maximum charging current"),
    POINT("ADisChaMax", U16, "AMax_SF", "A", "Maximum discharging current"),
    POINT_WITH("W", S16, "W_SF", "W", "Power", "'key':true"),
    POINT_WITH("ReqInvState", U16, NULL, NULL, "Request to the inverter",
               "'enum':{'0':'no request', '1':'start', '2':'stop'}"),
    POINT("ReqW", S16, "W_SF", "W", "Requested power"),
    CONTROL("SetOp", U16, NULL, NULL, "Connection", "'enum':{'1':'connect', '2':'disconnect'}"),
    CONTROL("SetInvState", U16, NULL, NULL, "Inverter state",
            "'enum':{'1':'inverter stopped', '2':'inverter standby', '3':'inverter started'}"),
    FACTOR("AHRtg_SF"),
    FACTOR("WHRtg_SF"),
    FACTOR("WChaDisChaMax_SF"),
    FACTOR("DisChaRte_SF"),
    FACTOR("SoC_SF"),
    FACTOR("DoD_SF"),
    FACTOR("SoH_SF"),
    FACTOR("V_SF"),
    FACTOR("CellV_SF"),
    FACTOR("A_SF"),
    FACTOR("AMax_SF"),
    FACTOR("W_SF"),
    {0},
};

#define PLAIN NULL, NULL, NULL

const struct sunspec_model sunspec_models[] = {
    {1, 1, "common", "Identity", common, RATE_FIXED, 8, false, PLAIN},
    {101, 103, "inverter", "Inverter", inverter, RATE_MEASUREMENT, 4, false, PLAIN},
    {111, 113, "inverter", "Inverter", inverter, RATE_MEASUREMENT, 4, true, PLAIN},
    {120, 120, "nameplate", "Nameplate", nameplate, RATE_FIXED, 1, false, PLAIN},
    {121, 121, "settings", "Settings", settings, RATE_FIXED, 1, false, PLAIN},
    {122, 122, "status", "Status", status, RATE_SETTING, 1, false, PLAIN},
    {123, 123, "controls", "Controls", controls, RATE_SETTING, 1, false, PLAIN},
    {124, 124, "storage", "Storage", storage, RATE_MEASUREMENT, 1, false, PLAIN},
    {160, 160, "mppt", "Trackers", mppt, RATE_SETTING, 1, false, "mppt", "Tracker", tracker},
    {201, 204, "meter", "Meter", meter, RATE_MEASUREMENT, 4, false, PLAIN},
    {211, 214, "meter", "Meter", meter, RATE_MEASUREMENT, 4, true, PLAIN},
    {701, 701, "derAC", "AC side", der_ac, RATE_MEASUREMENT, 1, false, PLAIN},
    {713, 713, "derStorage", "Storage", der_storage, RATE_MEASUREMENT, 1, false, PLAIN},
    {714, 714, "derDC", "DC side", der_dc, RATE_MEASUREMENT, 1, false, "dcPort", "DC port",
     dc_port},
    {802, 802, "battery", "Battery", battery, RATE_MEASUREMENT, 4, false, PLAIN},
};
const size_t sunspec_model_count = sizeof sunspec_models / sizeof sunspec_models[0];

static bool is_float_meter(uint16_t id)
{
    return id >= 211 && id <= 214;
}

void sunspec_point_name(const struct sunspec_point *point, uint16_t id,
                        char name[SUNSPEC_NAME_SIZE])
{
    size_t length = (size_t)snprintf(name, SUNSPEC_NAME_SIZE, "%s", point->name);

    if ((id == 201 || is_float_meter(id)) && strncmp(name, "PhVph", 5) == 0 && length == 7)
        name[1] = 'P'; /* PPVphAB */
    if (is_float_meter(id) && strncmp(name, "TotVArh", 7) == 0 && name[length - 2] == 'h')
        name[length - 3] = 'p'; /* TotVArhImpQ1phA */
}

const char *sunspec_point_unit(const struct sunspec_point *point, uint16_t id)
{
    return is_float_meter(id) && strncmp(point->name, "PF", 2) == 0 ? NULL : point->unit;
}
