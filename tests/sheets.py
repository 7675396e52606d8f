"""Rows of cells saved as a user's file."""

import csv

import xlsxwriter


def saved(folder, content):
    """A list of rows becomes CSV, and a dict of them by sheet a workbook."""
    path = folder / "download"
    if isinstance(content, dict):
        with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd"}) as book:
            for name, rows in content.items():
                sheet = book.add_worksheet(name)
                for number, row in enumerate(rows):
                    sheet.write_row(number, 0, row)
    else:
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(content)
    return path
