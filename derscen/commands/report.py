"""`report`: one page of whatever results the folder holds."""

from derscen.pipeline.job import Job
from derscen.report.page import report_page
from derscen.results.artifacts import Output
from derscen.results.folder import ResultsFolder
from derscen.results.freshness import Dependencies, Freshness


def run(job: Job) -> Output:
    assert isinstance(job.artifacts, ResultsFolder), "a report needs the manifest, not just the files"
    page, cautions = report_page(Freshness(Dependencies(job.config), job.artifacts))
    return Output(files={"report.html": page.encode()}, warnings=cautions)
