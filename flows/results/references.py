"""The papers that a methods paragraph may cite, by the form in which it cites them."""

REFERENCES = {
    "Abeysuriya and Robinson, 2016": "Journal of Neuroscience Methods",
    "Ablin et al., 2018": (
        "IEEE Transactions on Signal Processing 66, 4040–4049. doi:10.1109/TSP.2018.2844203"
    ),
    "Bigdely-Shamlo et al., 2015": "Frontiers in Neuroinformatics 9, 16. doi:10.3389/fninf.2015.00016",
    "Delorme and Makeig, 2004": (
        "Journal of Neuroscience Methods 134, 9–21. doi:10.1016/j.jneumeth.2003.10.009"
    ),
    "Donoghue et al., 2020": "Nature Neuroscience 23, 1655–1665. doi:10.1038/s41593-020-00744-x",
    "Feinberg and Floyd, 1979": "Psychophysiology 16, 283–291. doi:10.1111/j.1469-8986.1979.tb02991.x",
    "Freedman and Lane, 1983": "Journal of Business & Economic Statistics 1, 292–298. doi:10.2307/1391660",
    "Harding et al., 2023": "BMC Neuroscience. doi:10.1186/s12868-023-00780-w",
    "Hipp et al., 2012": "Nature Neuroscience 15, 884–890. doi:10.1038/nn.3101",
    "Lachaux et al., 1999": "Human Brain Mapping 8, 194–208",
    "Lacourse et al., 2019": "Journal of Neuroscience Methods 316, 3–11. doi:10.1016/j.jneumeth.2018.08.014",
    "Luck et al., 2021": "Psychophysiology 58, e13793. doi:10.1111/psyp.13793",
    "Maris and Oostenveld, 2007": (
        "Journal of Neuroscience Methods 164, 177–190. doi:10.1016/j.jneumeth.2007.03.024"
    ),
    "Massimini et al., 2004": "Journal of Neuroscience 24, 6862–6870. doi:10.1523/JNEUROSCI.1318-04.2004",
    "Neubert and Brunner, 2007": (
        "Computational Statistics & Data Analysis 51, 5192–5204. doi:10.1016/j.csda.2006.05.024"
    ),
    "Nolte et al., 2004": "Clinical Neurophysiology 115, 2292–2307. doi:10.1016/j.clinph.2004.04.029",
    "Pan and Tompkins, 1985": (
        "IEEE Transactions on Biomedical Engineering 32, 230–236. doi:10.1109/TBME.1985.325532"
    ),
    "Pernet et al., 2011": "Computational Intelligence and Neuroscience, 831409. doi:10.1155/2011/831409",
    "Pernet et al., 2015": "Journal of Neuroscience Methods 250, 85–93. doi:10.1016/j.jneumeth.2014.08.003",
    "Perrin et al., 1989": (
        "Electroencephalography and Clinical Neurophysiology 72, 184–187. doi:10.1016/0013-4694(89)90180-6"
    ),
    "Tallon-Baudry et al., 1997": (
        "Journal of Neuroscience 17, 722–734. doi:10.1523/JNEUROSCI.17-02-00722.1997"
    ),
    "Vallat and Walker, 2021": "eLife 10, e70092. doi:10.7554/eLife.70092",
    "Vinck et al., 2011": "NeuroImage 55, 1548–1565. doi:10.1016/j.neuroimage.2011.01.055",
    "Welch, 1967": "IEEE Transactions on Audio and Electroacoustics 15, 70–73. doi:10.1109/TAU.1967.1161901",
    "Winkler et al., 2014": "NeuroImage 92, 381–397. doi:10.1016/j.neuroimage.2014.01.060",
}


def cited_in(text: str) -> list[str]:
    """The entries of a list of references for the papers that the text cites."""
    return [
        f"{citation.replace(', ', ' (')}). {source}"
        for citation, source in REFERENCES.items()
        if citation in text
    ]
