"""The paper's experiments: the cases, their data, one run, the study of many, and its tables and figures."""
