"""The HTML reports, their tables, and their figures for print."""

from enum import StrEnum


class FigureFormat(StrEnum):
    svg = "svg"
    pdf = "pdf"
    png = "png"
