"""The morning report. It lives among the tasks because scheduled flows write it too."""
