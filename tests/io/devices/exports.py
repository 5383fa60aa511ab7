"""Made-up exports in each device's real layout. All hold `VALUES` from `START` on."""

from datetime import datetime, timedelta
from typing import NamedTuple

START = datetime(2023, 3, 14, 8)
VALUES = [60 + (7 * n * n) % 41 for n in range(40)]
UNIX = 1678780800


class Export(NamedTuple):
    file: str
    text: str
    device: str
    y: str
    period: float


def rows(form, seconds, line):
    times = (START + timedelta(seconds=seconds * n) for n in range(len(VALUES)))
    pairs = enumerate(zip(times, VALUES, strict=True))
    return "".join(line.format(n=n, t=time.strftime(form), v=v) + "\n" for n, (time, v) in pairs)


def lines(line):
    return rows("", 1, line)


ISO = "%Y-%m-%d %H:%M:%S"
DEXCOM = (
    "Index,Timestamp (YYYY-MM-DDThh:mm:ss),Event Type,Event Subtype,Patient Info,Device Info,"
    "Source Device ID,Glucose Value (mg/dL),Insulin Value (u),Carb Value (grams),"
    "Duration (hh:mm:ss),Glucose Rate of Change (mg/dL/min),Transmitter Time (Long Integer),"
    "Transmitter ID\n1,,FirstName,,A,,,,,,,,\n2,,LastName,,B,,,,,,,,\n3,,Device,,,G6,iOS G6,,,,,,\n"
    "4,,Alert,High,,,iOS G6,200,,,,,\n5,,Alert,Low,,,iOS G6,70,,,,,\n"
    "6,,Alert,Signal Loss,,,iOS G6,,,,00:20:00,,\n"
    + rows("%Y-%m-%dT%H:%M:%S", 300, "1{n},{t},EGV,,,,iOS G6,{v},,,,,7{n}00,8ABCDE")
    + "90,2023-03-14T09:01:40,Calibration,,,,iOS G6,134,,,,,,8ABCDE\n"
    "91,2023-03-14T09:11:40,Carbs,,,,iOS G6,,,30,,,\n"
)
LIBRE = (
    "Glukose-Werte,Erstellt am,20-03-2023 09:55 UTC,Erstellt von,A\n"
    "Gerät,Seriennummer,Gerätezeitstempel,Aufzeichnungstyp,Glukosewert-Verlauf mg/dL,"
    "Glukose-Scan mg/dL,Kohlenhydrate (Gramm),Notizen\n"
    + rows("%d-%m-%Y %H:%M", 900, "FreeStyle LibreLink,AB-1,{t},0,{v},,,")
    + "FreeStyle LibreLink,AB-1,14-03-2023 09:00,1,,102,,\n"
    "FreeStyle LibreLink,AB-1,14-03-2023 09:07,5,,,30,\n"
)
APPLE = (
    "sep=,\ntype,sourceName,device,startDate,endDate,unit,value\n"
    + rows(
        ISO,
        60,
        'HKQuantityTypeIdentifierHeartRate,Watch,"<{n}, a>",{t} +0000,{t} +0000,count/min,{v}',
    )
    + rows(ISO, 60, "HKQuantityTypeIdentifierStepCount,Phone,,{t} +0000,{t} +0000,count,{n}")
    + "HKCategoryTypeIdentifierSleepAnalysis,Watch,,2023-03-14 01:00:00 +0000,,,Asleep\n"
)
POLAR = (
    "Name,Sport,Date,Start time,Duration,Average heart rate (bpm),Notes,\n"
    "A B,RUNNING,14-03-2023,08:00:00,00:00:42,80,,\n"
    "Sample rate,Time,HR (bpm),Speed (km/h),Pace (min/km),Altitude (m),\n"
    + lines(",00:00:{n:02},{v},8.{n},07:{n:02},12,").replace(",", "1,", 1)
    + ",00:00:40,0,8.0,07:00,12,\n,00:00:41,,8.0,07:00,12,\n"
)
ACTICAL = (
    "Actical List Export File  (Version 03.00),,,,,,\n,,,,,,\n"
    "--------------- Subject and Device Settings ----------------,,,,,,\nIdentity:,P7,,,,,\n"
    "Start Date:,14-Mar-23,(Tue),,,,\nStart Time:,08:00,,,,,\n,,,,,,\n"
    "------------------- Epoch-by-Epoch Data --------------------,,,,,,\n"
    "Epoch#,Elapsed,Date,Time,Activity,Steps,Activity\n,Seconds,,,Counts,,Intensity\n"
    ",,,,,,(1=sedentary)\n,,,,,,(2=light)\n" + rows("%d-%b-%y,%H:%M", 60, "{n},{n}0,{t},{v},3,NaN")
)
ACTILIFE = (
    "------------ Data File Created By ActiGraph GT1M ActiLife v4.4.1 Firmware v7.2.0 -----------\n"
    "Serial Number: LYN2B\nStart Time 08:00:00\nStart Date 3/14/2023\n"
    "Cycle Period (hh:mm:ss) 00:01:00\nDownload Time 10:00:00\nDownload Date 3/29/2023\n"
    "Current Memory Address: 0\nCurrent Battery Voltage: 4.01     Mode = 1\n" + "-" * 50 + "\n"
)
GENEACTIV = (
    "Device Type,GENEActiv   \nDevice Model,1.1\nCalibration Date,2020-01-01 00:00:00:000\n"
    + "\n" * 16
    + "Subject Code,P7\0\0\nMeasurement Frequency,100 Hz\n"
    + "\n" * 79
    + rows(ISO, 60, "{t}:000,0.1{n},-0.25,0.91,12,0,25.{n},{v},0.01,0.02,0.03,40")
)
DAQTOMETER = (
    "Start: 2023-03-14 08:00:00 GMT\nEnd: 2023-03-14 08:00:40 GMT\n\nSerial number:,D1,D1\n"
    "Name:,Accelleration X+Y,Light\n\nGroup:,0,1\nType:,0+1,3\nSample rate:,10,10\n"
    "Store rate:,1,1\n\nBinning mode:,Sum,Average\n\n"
    + rows(ISO, 1, "{t},{v},5{n}")
    + "2023-03-14 08:00:40,x,x\n"
)
BIOBANK = (
    "acceleration (mg) - 2023-03-14 08:00:00 - 2023-03-14 08:03:25 - sampleRate = 5 seconds,"
    "imputed\n" + lines("{v}.0,0") + "31.5,1\n,1\n"
)
AWD = "P7\n14-Mar-2023\n08:00\n 2 \n30\nD0309\nF\n" + lines("{v} , {n}.50").replace(
    "3.50", "3.50 M"
)

EXPORTS = [
    Export("HR.csv", f"{UNIX}.000000\n1.000000\n" + lines("{v}.00"), "Empatica", "HR", 1),
    Export("EDA.csv", "2023-03-14 08:00:00\n4.0\n" + lines("{v}.0"), "Empatica", "EDA", 0.25),
    Export(
        "ACC.csv",
        f"{UNIX}.0, {UNIX}.0, {UNIX}.0\n32.0, 32.0, 32.0\n" + lines("{v},-{n},3"),
        *("Empatica", "ACC_x", 1 / 32),
    ),
    Export("IBI.csv", f"{UNIX}.000000, IBI\n" + lines("{n}.0,{v}.0"), "Empatica", "IBI", 1),
    Export("apple.csv", APPLE, "Apple Health", "HeartRate", 60),
    Export("clarity.csv", DEXCOM, "Dexcom", "glucose", 300),
    Export("libre.csv", LIBRE, "FreeStyle Libre", "glucose", 900),
    Export("polar.csv", POLAR, "Polar", "HR", 1),
    Export("watch.AWD", AWD, "AWD", "activity", 30),
    Export("actical.csv", ACTICAL, "Actical", "activity", 60),
    Export("older.csv", ACTILIFE + lines("{v},3"), "ActiLife", "axis1", 60),
    Export(
        "dated.csv", ACTILIFE + rows("%m/%d/%Y,%H:%M:%S", 60, "{t},{v},3"), "ActiLife", "axis1", 60
    ),
    Export("geneactiv.csv", GENEACTIV, "GENEActiv", "svm", 60),
    Export("daqtometer.csv", DAQTOMETER, "Daqtometer", "activity", 1),
    Export("ukb.csv", BIOBANK, "UK Biobank", "acc", 5),
]
