"""Rosters in workbooks that a library which we did not write has saved."""

import datetime
import subprocess
import unittest

import openpyxl
from service import running_service

HEADER = ["Member ID", "First Name", "Last Name", "DOB", "State", "Zip", "Phone", "SSN"]
ROWS = [
    [100234, "José", "Núñez", datetime.date(1961, 4, 23), "MA", 1970, 9785550117, 12416630],
    ["m-2", "Zoë", "O'Hara", "11/22/2009", None, "43604", None, 287416630],
]


class Workbooks(unittest.TestCase):
    def setUp(self):
        self.service = self.enterContext(running_service())
        self.path = self.service.folder / "members.xlsx"

    def save(self, sheets, epoch=openpyxl.utils.datetime.CALENDAR_WINDOWS_1900):
        book = openpyxl.Workbook()
        book.epoch = epoch
        book.active.append(["How to read this workbook"])
        for name in sheets:
            sheet = book.create_sheet(name)
            for row in [["Attribution list"], [], [None, *HEADER], *([None, *row] for row in ROWS)]:
                sheet.append(row)
        book.save(self.path)

    def test_numbers_and_dates_read_as_what_was_meant_in_both_date_systems(self):
        self.save(["Members"])
        self.assertIn("2 created", self.service.run("import", self.path))
        fields = ["given_name", "date_of_birth", "postal_code", "telephone", "ssn"]
        patient = self.service.call("/api/v1/patients/100234")
        self.assertEqual([patient[name] for name in fields], ["José", "1961-04-23", "01970", "9785550117", "012416630"])
        self.save(["Members"], openpyxl.utils.datetime.CALENDAR_MAC_1904)
        self.assertIn("0 created, 0 updated, 2 unchanged", self.service.run("import", self.path))

    def test_of_two_lists_one_must_be_named(self):
        self.save(["Active", "Termed"])
        self.assertRaises(subprocess.CalledProcessError, self.service.run, "import", self.path)
        self.assertIn("2 created", self.service.run("import", self.path, "--sheet", "Active"))
