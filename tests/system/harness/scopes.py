"""Two applications whose scopes have the same names, with different types."""

from .files import metabase_xml

SHOP, PROD, BLOG = "/apps/shop", "/apps/shop/prod", "/apps/blog"

AWKWARD = 'it\'s "quoted"\n$(touch ran) `touch ran` $HOME \\n \\ ü %s#;= end'

APPS = """<IIsConfigObject Location="/apps/blog"
\t\tpath="7"
\t\tport="http"
\t>
\t<Definition Name="path" Type="int"/>
\t<Definition Name="port" Type="string"/>
</IIsConfigObject>
<IIsConfigObject Location="/apps/shop"
\t\tdb.timeout="30s"
\t\thosts="a b
\t\t\tc"
\t\tpath="/srv"
\t\tport="8080"
\t>
\t<Custom Name="location" Value="eu"/>
\t<Definition Name="db.timeout" Type="duration"/>
\t<Definition Name="hosts" Type="list"/>
\t<Definition Name="level" Type="string" Enum="debug|info" Default="info"/>
\t<Definition Name="location" Type="string"/>
\t<Definition Name="path" Type="string"/>
\t<Definition Name="port" Type="int" Max="65535"/>
\t<Definition Name="token" Type="string" Attributes="INHERIT | SECURE"/>
</IIsConfigObject>
<IIsConfigObject Location="/apps/shop/prod"
\t\tport="443"
\t>
</IIsConfigObject>
"""


def with_keys(elements):
    return metabase_xml().replace("</MBProperty>", elements + "</MBProperty>")


def definitions(client, path):
    """{name: type} of the scope at or above the path."""
    return {each["name"]: each["type"] for each in client("GETSCOPE", 0, path)["properties"]}
