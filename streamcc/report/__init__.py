"""The review page: one HTML file in which a person checks clusters and decides pairs.

A command fills a `review`. `doubts` ranks it, `contents` chooses what fits, and `page` writes that with the
scripts and styles that lie here. The page may load nothing else.
"""
