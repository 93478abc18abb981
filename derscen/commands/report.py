"""`report`: one page of whatever results the folder holds, and its tables as CSV if asked."""

from derscen.report.content import Report
from derscen.report.export import csv_files
from derscen.report.page import report_page
from derscen.results.artifacts import Output
from derscen.results.folder import ResultsFolder
from derscen.results.freshness import Dependencies, Freshness
from derscen.results.job import Job


def run(job: Job) -> Output:
    assert isinstance(job.artifacts, ResultsFolder), "a report needs the manifest, not just the files"
    report = Report.of(Freshness(Dependencies(job.config), job.artifacts))
    files = {"report.html": report_page(report).encode()}
    if job.with_csv:
        files |= {f"report/{name}": content for name, content in csv_files(report.tables).items()}
    return Output(files=files, warnings=report.cautions)
